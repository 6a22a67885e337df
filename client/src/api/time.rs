//! A time of day, as nodes note it for their rounds.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

/// A moment after 1970, to the millisecond. As text and in JSON it is RFC 3339, in UTC. A date alone is read as
/// the start of that day in UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct UtcTime(Timestamp);

/// Text that is not a [`UtcTime`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "found {0:?}, expected a time after 1970 with its zone, such as 2026-01-31T12:00:00Z, or a date such as 2026-01-31"
)]
pub struct UtcTimeError(String);

impl UtcTime {
    /// The time this many milliseconds after the start of 1970, unless that is 0 or past the year 9999.
    pub fn from_millis(millis: u64) -> Option<Self> {
        let millis = i64::try_from(millis).ok().filter(|&millis| millis > 0)?;
        Timestamp::from_millisecond(millis).ok().map(Self)
    }

    /// The present time, if the system's clock is after 1970.
    pub fn now() -> Option<Self> {
        Self::from_millis(Timestamp::now().as_millisecond().try_into().ok()?)
    }

    /// The milliseconds since the start of 1970.
    pub fn millis(self) -> u64 {
        self.0.as_millisecond().unsigned_abs()
    }
}

impl fmt::Display for UtcTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", self.0)
    }
}

impl FromStr for UtcTime {
    type Err = UtcTimeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // A time of day without a zone could mean any.
        let is_date = text.parse::<Date>().is_ok_and(|date| date.to_string() == text);
        let time = if is_date { format!("{text}T00:00:00Z").parse() } else { text.parse() };
        let time: Option<Timestamp> = time.ok();
        let millis = time.and_then(|time| u64::try_from(time.as_millisecond()).ok());
        // The start of 1970 stands for no time, and as a bound the next millisecond does as well.
        let time = millis.and_then(|millis| Self::from_millis(millis.max(1)));
        time.ok_or_else(|| UtcTimeError(text.chars().take(80).collect()))
    }
}

impl TryFrom<String> for UtcTime {
    type Error = UtcTimeError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<UtcTime> for String {
    fn from(time: UtcTime) -> Self {
        time.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_written_in_utc_and_read_in_any_zone() {
        let time = UtcTime::from_millis(1_769_860_800_050).unwrap();
        assert_eq!(time.to_string(), "2026-01-31T12:00:00.050Z");
        assert_eq!("2026-01-31T13:00:00.05+01:00".parse(), Ok(time));
        assert_eq!([0, u64::MAX].map(UtcTime::from_millis), [None, None]);
    }

    #[test]
    fn a_date_is_its_start_in_utc_and_a_time_of_day_needs_its_zone() {
        assert_eq!("2026-01-31".parse::<UtcTime>(), "2026-01-31T00:00:00Z".parse());
        for ambiguous in ["2026-01-31T12:00:00", "2026-01-31 12:00", "01/02/2026", "1969-12-31"] {
            assert!(ambiguous.parse::<UtcTime>().is_err(), "{ambiguous}");
        }
    }
}
