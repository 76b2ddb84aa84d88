//! Finds the rows in which two tables differ, in bounded memory and without sorting either.
//!
//! Each row has a rank, which is the same on both sides and rises with its key. A [`Digest`] sums the
//! rows' hashes over ranges of ranks. A [`Sample`] then holds the rows of a few ranges that differ.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::ops::RangeInclusive;

use super::canonical::Rule;
use super::{ChangedValue, Difference};
use crate::error::Result;
use crate::row::Row;
use crate::transfer::selection::{SourceTable, shown};

const MOST_BUCKETS: usize = 1 << 16;

pub(super) type Ranks = RangeInclusive<u128>;

pub(super) struct RowHasher {
    rules: Vec<Rule>,
    /// All columns, if the table has no key.
    key: Vec<usize>,
    has_key: bool,
    /// The hash is seeded anew for each table, so that no two values collide every time.
    state: RandomState,
}

/// The canonical form of one row.
#[derive(Default)]
struct Canonical {
    bytes: Vec<u8>,
    /// Where each value begins, and where the last one ends.
    bounds: Vec<usize>,
    key: Vec<u8>,
}

impl Canonical {
    fn value(&self, column: usize) -> &[u8] {
        &self.bytes[self.bounds[column]..self.bounds[column + 1]]
    }
}

impl RowHasher {
    pub(super) fn new(rules: Vec<Rule>, key: Vec<usize>, has_key: bool) -> Self {
        Self { rules, key, has_key, state: RandomState::new() }
    }

    /// Gives the row's rank and hash. A rank is the beginning of the key, and then the key's hash.
    fn read(&self, row: &Row<'_>, out: &mut Canonical) -> Result<(u128, u64)> {
        out.bytes.clear();
        out.bounds.clear();
        out.bounds.push(0);
        for (index, rule) in self.rules.iter().enumerate() {
            let start = out.bytes.len();
            rule.write(
                &row.value(index).map_err(|error| row.locate(error, index))?,
                &mut out.bytes,
            );
            // The length keeps the end of one value from passing for the beginning of the next.
            out.bytes.extend(((out.bytes.len() - start) as u32).to_le_bytes());
            out.bounds.push(out.bytes.len());
        }
        let hash = self.state.hash_one(&out.bytes);
        let key_hash = if self.has_key {
            out.key.clear();
            self.key
                .iter()
                .for_each(|&at| out.key.extend(&out.bytes[out.bounds[at]..out.bounds[at + 1]]));
            self.state.hash_one(&out.key)
        } else {
            hash
        };
        let (first, mut beginning) = (out.value(self.key[0]), [0; 8]);
        beginning.iter_mut().zip(&first[1..first.len() - 4]).for_each(|(to, from)| *to = *from);
        Ok((u128::from(u64::from_be_bytes(beginning)) << 64 | u128::from(key_hash), hash))
    }
}

/// A count of rows, and the sum of their hashes.
#[derive(Clone, Copy, Default, PartialEq)]
struct Sum(u64, u64);

impl Sum {
    fn add(&mut self, other: Self) {
        *self = Self(self.0 + other.0, self.1.wrapping_add(other.1));
    }
}

pub(super) struct Digest<'a> {
    hasher: &'a RowHasher,
    row: Canonical,
    range: Ranks,
    /// A row's bucket is its rank without this many low bits.
    shift: u32,
    buckets: BTreeMap<u128, Sum>,
}

impl<'a> Digest<'a> {
    /// A digest of the rows whose ranks are in `range`.
    pub(super) fn new(hasher: &'a RowHasher, range: Ranks) -> Self {
        Self { hasher, row: Canonical::default(), range, shift: 0, buckets: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, row: &Row<'_>) -> Result<()> {
        let (rank, hash) = self.hasher.read(row, &mut self.row)?;
        if self.range.contains(&rank) {
            self.buckets.entry(rank >> self.shift).or_default().add(Sum(1, hash));
        }
        if self.buckets.len() > MOST_BUCKETS {
            // The median distance to a neighbour tells which shift about halves the buckets.
            let pairs = self.buckets.keys().zip(self.buckets.keys().skip(1));
            let mut distances = Vec::from_iter(pairs.map(|(a, b)| 128 - (a ^ b).leading_zeros()));
            self.widen(self.shift + *distances.select_nth_unstable(MOST_BUCKETS / 2).1);
        }
        Ok(())
    }

    fn widen(&mut self, shift: u32) {
        for (bucket, sum) in std::mem::take(&mut self.buckets) {
            self.buckets.entry(bucket >> (shift - self.shift)).or_default().add(sum);
        }
        self.shift = shift;
    }

    pub(super) fn rows(&self) -> u64 {
        self.buckets.values().map(|sum| sum.0).sum()
    }

    /// The ranges in which two digests differ, in order, each with the larger of its counts of rows.
    pub(super) fn differing([mut a, mut b]: [Self; 2]) -> Vec<(Ranks, u64)> {
        let shift = a.shift.max(b.shift);
        a.widen(shift);
        b.widen(shift);
        let mut differing = BTreeMap::new();
        for bucket in a.buckets.keys().chain(b.buckets.keys()) {
            let [ours, theirs] =
                [&a, &b].map(|side| side.buckets.get(bucket).copied().unwrap_or_default());
            if ours != theirs {
                differing.insert(bucket << shift, ours.0.max(theirs.0));
            }
        }
        differing.into_iter().map(|(low, rows)| (low..=low | ((1 << shift) - 1), rows)).collect()
    }
}

/// The rows of one rank, which are several only if a key is repeated.
struct SampledRow {
    sum: Sum,
    key: String,
    /// Each value's hash, and its text for a message.
    values: Vec<(u64, String)>,
}

pub(super) struct Sample<'a> {
    hasher: &'a RowHasher,
    row: Canonical,
    ranges: &'a [Ranks],
    rows: BTreeMap<u128, SampledRow>,
}

impl<'a> Sample<'a> {
    pub(super) fn new(hasher: &'a RowHasher, ranges: &'a [Ranks]) -> Self {
        Self { hasher, row: Canonical::default(), ranges, rows: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, table: &SourceTable, row: &Row<'_>) -> Result<()> {
        let (rank, hash) = self.hasher.read(row, &mut self.row)?;
        if self.ranges.iter().any(|range| range.contains(&rank)) {
            let value = |at| {
                (
                    self.hasher.state.hash_one(self.row.value(at)),
                    row.value(at).map(|value| shown(&value)).unwrap_or_default(),
                )
            };
            let new = || SampledRow {
                sum: Sum::default(),
                key: table.key_of(|at| row.value(at)).unwrap_or_default(),
                values: (0..row.columns().len()).map(value).collect(),
            };
            self.rows.entry(rank).or_insert_with(new).sum.add(Sum(1, hash));
        }
        Ok(())
    }

    /// The differences between the source's sample and the target's, in order.
    pub(super) fn differences(
        [source, mut target]: [Self; 2],
        table: &SourceTable,
    ) -> Vec<Difference> {
        let mut found = BTreeMap::new();
        for (rank, ours) in source.rows {
            let difference = match target.rows.remove(&rank) {
                Some(theirs) if theirs.sum == ours.sum => continue,
                Some(theirs) if theirs.sum.0 > ours.sum.0 => Difference::ExtraRow(ours.key),
                Some(theirs) if theirs.sum.0 == ours.sum.0 => {
                    let pairs =
                        table.schema.columns.iter().zip(ours.values.into_iter().zip(theirs.values));
                    let changed = pairs.filter(|(_, (ours, theirs))| ours.0 != theirs.0);
                    let values = changed.map(|(column, ((_, source), (_, target)))| ChangedValue {
                        column: column.name.clone(),
                        source,
                        target,
                    });
                    Difference::ChangedRow { key: ours.key, values: values.collect() }
                }
                _ => Difference::MissingRow(ours.key),
            };
            found.insert(rank, difference);
        }
        found.extend(
            target.rows.into_iter().map(|(rank, theirs)| (rank, Difference::ExtraRow(theirs.key))),
        );
        found.into_values().collect()
    }
}
