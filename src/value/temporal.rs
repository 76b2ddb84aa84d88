//! Dates and times wide enough for all three databases.

pub(crate) const NANOS_PER_SECOND: i64 = 1_000_000_000;
pub(crate) const NANOS_PER_DAY: i64 = 86_400 * NANOS_PER_SECOND;

/// A day of the proleptic Gregorian calendar, in which the year 0 is 1 BC.
///
/// ```
/// let day: rowstream::Date = "2024-02-29".parse()?;
/// assert_eq!(day.ymd(), (2024, 2, 29));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(i32);

/// The time since midnight. MySQL's `TIME` can be negative, or longer than a day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

/// A date and a time of that day.
///
/// ```
/// let at: rowstream::Timestamp = "2024-02-29 12:30:00".parse()?;
/// assert_eq!(format!("{} at {}", at.date(), at.time()), "2024-02-29 at 12:30:00");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    date: Date,
    time: Time,
}

/// A span in PostgreSQL's three units, which do not convert into each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Interval {
    months: i32,
    days: i32,
    micros: i64,
}

// The calendar repeats every 400 years. The conversions count a year from 1 March, which puts the
// leap day last.
const DAYS_PER_CYCLE: i64 = 146_097;
const MARCH_OF_YEAR_ZERO: i64 = -719_468;

impl Date {
    /// The date, or `None` if the calendar has no such day.
    pub fn new(year: i32, month: u8, day: u8) -> Option<Self> {
        let last_day = match month {
            2 => 28 + u8::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
            4 | 6 | 9 | 11 => 30,
            1..=12 => 31,
            _ => return None,
        };
        if !(1..=last_day).contains(&day) {
            return None;
        }
        let years = i64::from(year) - i64::from(month <= 2);
        let months = (i64::from(month) + 9) % 12;
        let leap_days = years.div_euclid(4) - years.div_euclid(100) + years.div_euclid(400);
        let days = years * 365 + leap_days + (153 * months + 2) / 5 + i64::from(day) - 1;
        i32::try_from(days + MARCH_OF_YEAR_ZERO).ok().map(Self)
    }

    /// The date this many days after 1970-01-01.
    #[inline]
    pub fn from_unix_days(days: i32) -> Self {
        Self(days)
    }

    /// Days since 1970-01-01.
    #[inline]
    pub fn unix_days(self) -> i32 {
        self.0
    }

    /// The year, month and day.
    pub fn ymd(self) -> (i32, u8, u8) {
        let days = i64::from(self.0) - MARCH_OF_YEAR_ZERO;
        let (cycle, day) = (days.div_euclid(DAYS_PER_CYCLE), days.rem_euclid(DAYS_PER_CYCLE));
        let year = (day - day / 1460 + day / 36_524 - day / 146_096) / 365;
        let day = day - (365 * year + year / 4 - year / 100);
        let months = (5 * day + 2) / 153;
        let month = (months + 2) % 12 + 1;
        let year = cycle * 400 + year + i64::from(month <= 2);
        (year as i32, month as u8, (day - (153 * months + 2) / 5 + 1) as u8)
    }
}

impl Time {
    /// The time this many nanoseconds after midnight.
    #[inline]
    pub fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since midnight.
    #[inline]
    pub fn nanos(self) -> i64 {
        self.0
    }

    /// The hours, minutes, seconds and nanoseconds, without the sign.
    pub(crate) fn parts(self) -> (u32, u8, u8, u32) {
        let seconds = (self.0 / NANOS_PER_SECOND).unsigned_abs();
        let nanos = (self.0 % NANOS_PER_SECOND).unsigned_abs() as u32;
        ((seconds / 3600) as u32, (seconds / 60 % 60) as u8, (seconds % 60) as u8, nanos)
    }
}

impl Timestamp {
    /// That time of that day, or `None` if the time is negative or past 23:59:59.999999999.
    #[inline]
    pub fn new(date: Date, time: Time) -> Option<Self> {
        (0..NANOS_PER_DAY).contains(&time.0).then_some(Self { date, time })
    }

    #[inline]
    pub(crate) fn midnight(date: Date) -> Self {
        Self { date, time: Time(0) }
    }

    /// The moment this many nanoseconds after 1970-01-01 00:00, if a [`Date`] reaches that far.
    pub fn from_unix_nanos(nanos: i128) -> Option<Self> {
        let date = Date(nanos.div_euclid(NANOS_PER_DAY.into()).try_into().ok()?);
        Some(Self { date, time: Time(nanos.rem_euclid(NANOS_PER_DAY.into()) as i64) })
    }

    /// Nanoseconds since 1970-01-01 00:00.
    #[inline]
    pub fn unix_nanos(self) -> i128 {
        i128::from(self.date.0) * i128::from(NANOS_PER_DAY) + i128::from(self.time.0)
    }

    /// The date.
    #[inline]
    pub fn date(self) -> Date {
        self.date
    }

    /// The time of day.
    #[inline]
    pub fn time(self) -> Time {
        self.time
    }
}

impl Interval {
    /// A span of so many months, days and microseconds.
    pub fn new(months: i32, days: i32, micros: i64) -> Self {
        Self { months, days, micros }
    }

    /// A span as long as the time, if that is in whole microseconds.
    pub(super) fn of_time(time: Time) -> Option<Self> {
        (time.0 % 1000 == 0).then(|| Self::new(0, 0, time.0 / 1000))
    }

    /// Whether it is negative, and its months, days and microseconds without their sign; `None`
    /// if they differ in sign.
    pub(crate) fn with_one_sign(self) -> Option<(bool, [i64; 3])> {
        let units = [self.months.into(), self.days.into(), self.micros];
        let negative = units.iter().any(|unit| *unit < 0);
        let mixed = negative && units.iter().any(|unit| *unit > 0);
        (!mixed).then(|| (negative, units.map(i64::saturating_abs)))
    }

    /// The whole months.
    pub fn months(self) -> i32 {
        self.months
    }

    /// The whole days.
    pub fn days(self) -> i32 {
        self.days
    }

    /// The rest, in microseconds.
    pub fn micros(self) -> i64 {
        self.micros
    }
}
