//! A copy that an earlier release left half done. The sample must never be written anew.

use crate::*;

on_sqlite!(a_copy_of_version_1_goes_on);

/// The sample's source was at another path, which is part of its job's parameters and id.
fn adopt(from: &TestDb, to: &TestDb) {
    let other = source("");
    transfer(from, &other).copy().unwrap();
    let job = other.texts("SELECT DISTINCT id, parameters FROM rowstream_jobs").remove(0);
    let path = from.dir().join("test.db").canonicalize().unwrap();
    let stored = rows(to, "SELECT DISTINCT parameters FROM rowstream_jobs");
    let path = serde_json::to_string(&path).unwrap();
    assert_eq!(job[1], Some(stored.replace("\"/data/shop.db\"", &path)));
    to.sqlite()
        .execute("UPDATE rowstream_jobs SET id = ?, parameters = ?", [&job[0], &job[1]])
        .unwrap();
}

fn a_copy_of_version_1_goes_on(to: &TestDb) {
    let from = source(include_str!("samples/source.sql"));
    to.run(include_str!("samples/copy-v1.sql"));
    adopt(&from, to);
    // These rows are done, so a run that goes on does not read them again.
    from.run(
        "UPDATE a SET note = 'late' WHERE id = 1; UPDATE b SET note = 'late' WHERE code = 'p'",
    );
    assert!(!transfer(&from, to).since("at").copy().unwrap().was_done);
    assert_eq!(rows(to, "SELECT note FROM a UNION ALL SELECT note FROM b"), "x, x, x, x, x, x");
    assert_eq!(to.int("SELECT count(*) FROM sqlite_master WHERE name = 'by_at'"), 1);
    let report = transfer(&from, to).since("at").copy().unwrap();
    assert_eq!(Vec::from_iter(report.tables.iter().map(|table| table.counts.read)), [1, 2]);
}
