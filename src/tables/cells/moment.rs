//! Dates and times as people write them.

const MICROS_IN_A_SECOND: i64 = 1_000_000;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// Each with the year before its first.
const JAPANESE_ERAS: [(&str, i64); 3] = [("令和", 2018), ("平成", 1988), ("昭和", 1925)];

/// How 03/04/2026 is meant. No other spelling depends on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Moment {
    /// Since 1970; in UTC if it has an offset.
    pub micros: i64,
    pub extra_nanos: u16,
    pub has_time: bool,
    pub has_offset: bool,
    pub depends_on_order: bool,
    /// It is three numbers, none of which has four digits.
    pub has_short_year: bool,
}

impl Moment {
    pub const MICROS_IN_A_DAY: i64 = 86_400 * MICROS_IN_A_SECOND;
    const CALENDAR: std::ops::Range<i64> = -719_162 * Self::MICROS_IN_A_DAY..2_932_897 * Self::MICROS_IN_A_DAY;

    /// The midnight of a day, if the calendar has it. It has tables in place of branches, which dates in no order defeat.
    #[inline(always)]
    pub fn of_day(year: i64, month: i64, day: i64) -> Option<Self> {
        const LENGTHS: [i64; 12] = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
        // Counted from March, the leap day is the last of its year.
        const DAYS_SINCE_MARCH: [i64; 12] = [306, 337, 0, 31, 61, 92, 122, 153, 184, 214, 245, 275];
        if !(1..=9999).contains(&year) || !(1..=12).contains(&month) {
            return None;
        }
        let is_leap_day = || (month, day) == (2, 29) && year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        if !(1..=LENGTHS[month as usize - 1]).contains(&day) && !is_leap_day() {
            return None;
        }
        let years = year as u32 - u32::from(month <= 2);
        let days_in_years = years * 365 + years / 4 - years / 100 + years / 400;
        let days = i64::from(days_in_years) + DAYS_SINCE_MARCH[month as usize - 1] + day - 719_469;
        Some(Self { micros: days * Self::MICROS_IN_A_DAY, ..Self::default() })
    }
}

/// Reads `2026-04-03` or `2026-04-03 12:30:00`, perhaps with a `T` or milliseconds: most moments in a large file.
/// Returns its microseconds since 1970, and whether it has a time.
#[inline(always)]
pub fn parse_usual_moment(text: &str) -> Option<(i64, bool)> {
    let mut scan = Scan(text.as_bytes());
    let midnight = scan.iso_day()?.micros;
    let [b'T' | b' ', a, b, b':', c, d, b':', e, f, fraction @ ..] = scan.0 else {
        return scan.0.is_empty().then_some((midnight, false));
    };
    let millis = match fraction {
        [] => 0,
        [b'.', tenths, hundredths, thousandths] => pair(tenths, hundredths)? * 10 + pair(&b'0', thousandths)?,
        _ => return None,
    };
    let seconds = seconds_of(pair(a, b)?, pair(c, d)?, pair(e, f)?)?;
    Some((midnight + seconds * MICROS_IN_A_SECOND + millis * 1000, true))
}

/// Reads a day, perhaps with a time and an offset.
pub fn parse_moment(text: &str, order: Order) -> Option<Moment> {
    let mut scan = Scan(text.as_bytes());
    let mut moment = scan.iso_day().or_else(|| scan.spelled_day(order))?;
    if scan.0.is_empty() {
        return Some(moment);
    }
    let has_divider = scan.skip("T") || scan.skip(", ") || scan.skip(" ") || !text.is_ascii();
    scan.skip_spaces();
    let nanos = scan.clock().filter(|_| has_divider)?;
    moment.micros += nanos / 1000;
    moment.extra_nanos = (nanos % 1000) as u16;
    moment.has_time = true;
    if !scan.0.is_empty() {
        moment.micros -= scan.offset()? * MICROS_IN_A_SECOND;
        moment.has_offset = true;
    }
    (scan.0.is_empty() && Moment::CALENDAR.contains(&moment.micros)).then_some(moment)
}

/// 20240101, 202401011230 or 20240101T123000 as ISO 8601 usually has it. Only a type can tell these from numbers.
pub fn with_dividers(text: &str) -> Option<String> {
    let (day, rest) =
        text.split_at_checked(8).filter(|_| text.is_ascii() && matches!(text.get(..2), Some("19" | "20" | "21")))?;
    let clock = rest.strip_prefix('T').unwrap_or(rest);
    let mut spelled = format!("{}-{}-{}", &day[..4], &day[4..6], &day[6..]);
    match clock.bytes().take_while(u8::is_ascii_digit).count() {
        0 if rest.is_empty() => {}
        4 => spelled += &format!("T{}:{}", &clock[..2], &clock[2..]),
        6 => spelled += &format!("T{}:{}:{}", &clock[..2], &clock[2..4], &clock[4..]),
        _ => return None,
    }
    parse_moment(&spelled, Order::DayFirst).map(|_| spelled)
}

/// A time of day, in microseconds.
pub fn parse_clock(text: &str) -> Option<i64> {
    let mut scan = Scan(text.as_bytes());
    scan.clock().filter(|_| scan.0.is_empty()).map(|nanos| nanos / 1000)
}

/// What is still to be read.
struct Scan<'a>(&'a [u8]);

impl Scan<'_> {
    #[inline]
    fn skip(&mut self, expected: &str) -> bool {
        self.0.strip_prefix(expected.as_bytes()).map(|rest| self.0 = rest).is_some()
    }

    fn skip_any(&mut self, choices: &[&str]) -> bool {
        choices.iter().any(|choice| self.skip(choice))
    }

    fn skip_spaces(&mut self) {
        self.0 = self.0.trim_ascii_start();
    }

    /// A run of digits of one of these lengths.
    #[inline]
    fn number(&mut self, lengths: std::ops::RangeInclusive<usize>) -> Option<i64> {
        let length = self.0.iter().take(10).take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = lengths.contains(&length).then(|| self.0.split_at(length))?;
        self.0 = rest;
        Some(digits.iter().fold(0, |value, digit| value * 10 + i64::from(digit - b'0')))
    }

    #[inline(always)]
    fn iso_day(&mut self) -> Option<Moment> {
        let [a, b, c, d, b'-', e, f, b'-', g, h, rest @ ..] = self.0 else { return None };
        let moment = Moment::of_day(pair(a, b)? * 100 + pair(c, d)?, pair(e, f)?, pair(g, h)?)?;
        self.0 = rest;
        Some(moment)
    }

    fn spelled_day(&mut self, order: Order) -> Option<Moment> {
        if let Some((_, before)) = JAPANESE_ERAS.iter().find(|(era, _)| self.skip(era)) {
            let year = if self.skip("元") { 1 } else { self.number(1..=2)? };
            return self.after_year(before + year);
        }
        if let Some(year) = self.number(4..=4) {
            return self.after_year(year);
        }
        if let Some(month) = self.month_name() {
            let day = self.skip(" ").then(|| self.number(1..=2))??;
            let year = self.skip_any(&[", ", " "]).then(|| self.number(4..=4))??;
            return Moment::of_day(year, month, day);
        }
        let length = self.0.len();
        let first = self.number(1..=2)?;
        let divider = ["-", "/", ".", " "].into_iter().find(|divider| self.skip(divider))?;
        if let Some(month) = self.month_name() {
            let year =
                self.skip(divider).then(|| self.number(4..=4).or_else(|| self.number(2..=2).map(full_year)))??;
            return Moment::of_day(year, month, first);
        }
        let second = self.number(1..=2).filter(|_| divider != " ")?;
        let long_year = self.skip(divider).then(|| self.number(4..=4))?;
        // 1.2.10 is a version and 1-2-10 a score. A date with dots has its day first.
        let is_padded = length - self.0.len() == "01.02.".len();
        let may_be_short = divider == "/" || (is_padded && (divider == "-" || order == Order::DayFirst));
        let year = long_year.or_else(|| self.number(2..=2).filter(|_| may_be_short).map(full_year))?;
        let (day, month) = if order == Order::DayFirst { (first, second) } else { (second, first) };
        let has_short_year = long_year.is_none();
        Some(Moment { depends_on_order: day != month, has_short_year, ..Moment::of_day(year, month, day)? })
    }

    fn after_year(&mut self, year: i64) -> Option<Moment> {
        if self.skip_any(&["年", "년 ", "년"]) {
            let month = self.number(1..=2)?;
            let day = self.skip_any(&["月", "월 ", "월"]).then(|| self.number(1..=2))??;
            return self.skip_any(&["日", "号", "일"]).then(|| Moment::of_day(year, month, day))?;
        }
        let divider = ["-", "/", "."].into_iter().find(|divider| self.skip(divider))?;
        let month = self.number(1..=2)?;
        let day = self.skip(divider).then(|| self.number(1..=2))??;
        Moment::of_day(year, month, day)
    }

    fn month_name(&mut self) -> Option<i64> {
        let (word, rest) = self.0.split_at(self.0.iter().take_while(|byte| byte.is_ascii_alphabetic()).count());
        let is_meant = |name: &&str| [*name, &name[..3]].iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()));
        let index = MONTHS.iter().position(is_meant)?;
        self.0 = rest;
        Some(index as i64 + 1)
    }

    /// Reads a time of day, in nanoseconds.
    #[inline]
    fn clock(&mut self) -> Option<i64> {
        if let [a, b, b':', c, d, b':', e, f, rest @ ..] = self.0
            && !matches!(rest.last(), Some(b'M' | b'm'))
        {
            self.0 = rest;
            let nanos = if self.skip(".") { self.fraction()? } else { 0 };
            return Some(seconds_of(pair(a, b)?, pair(c, d)?, pair(e, f)?)? * 1_000_000_000 + nanos);
        }
        self.spelled_clock()
    }

    fn spelled_clock(&mut self) -> Option<i64> {
        let mut is_afternoon = self.half_of_day(&["上午", "午前"], &["下午", "午後"]);
        self.skip_spaces();
        let hour = self.number(1..=2)?;
        let mut second = 0;
        let mut nanos = 0;
        let minute = if self.skip(":") {
            let minute = self.number(2..=2)?;
            if self.skip(":") {
                second = self.number(2..=2)?;
                nanos = if self.skip(".") { self.fraction()? } else { 0 };
            }
            minute
        } else {
            let minute = self.skip_any(&["時", "时", "点"]).then(|| self.number(1..=2))??;
            if self.skip("分") && !self.0.is_empty() {
                second = self.number(1..=2).filter(|_| self.skip("秒"))?;
            }
            minute
        };
        if !self.0.is_empty() && is_afternoon.is_none() {
            is_afternoon =
                self.half_of_day(&[" AM", " am", "AM", "am", "\u{202f}AM"], &[" PM", " pm", "PM", "pm", "\u{202f}PM"]);
        }
        let hour = match is_afternoon {
            Some(_) if hour > 12 => return None,
            Some(is_afternoon) => hour % 12 + 12 * i64::from(is_afternoon),
            None => hour,
        };
        Some(seconds_of(hour, minute, second)? * 1_000_000_000 + nanos)
    }

    fn half_of_day(&mut self, morning: &[&str], afternoon: &[&str]) -> Option<bool> {
        self.skip_any(morning).then_some(false).or_else(|| self.skip_any(afternoon).then_some(true))
    }

    fn fraction(&mut self) -> Option<i64> {
        let before = self.0.len();
        let digits = self.number(1..=9)?;
        Some(digits * 10i64.pow(9 - (before - self.0.len()) as u32))
    }

    /// Reads an offset, in seconds east of UTC.
    fn offset(&mut self) -> Option<i64> {
        if self.skip_any(&["Z", " UTC", " GMT"]) {
            return Some(0);
        }
        self.skip(" ");
        let sign = if self.skip("-") { -1 } else { self.skip("+").then_some(1)? };
        let (hours, minutes) = match self.number(4..=4) {
            Some(both) => (both / 100, both % 100),
            None => (self.number(2..=2)?, if self.skip(":") { self.number(2..=2)? } else { 0 }),
        };
        Some(sign * seconds_of(hours, minutes, 0)?)
    }
}

/// Gives a year of two digits its century, as POSIX does.
fn full_year(short: i64) -> i64 {
    if short < 69 { 2000 + short } else { 1900 + short }
}

#[inline]
fn pair(tens: &u8, ones: &u8) -> Option<i64> {
    (tens.is_ascii_digit() && ones.is_ascii_digit()).then(|| i64::from((tens - b'0') * 10 + (ones - b'0')))
}

#[inline]
fn seconds_of(hour: i64, minute: i64, second: i64) -> Option<i64> {
    (hour < 24 && minute < 60 && second < 60).then_some(hour * 3600 + minute * 60 + second)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_usual_reading_agrees_with_the_general_one(
            text in r"[0129][0-9]{3}-[01][0-9]-[0-3][0-9]([T ][0-2][0-9]:[0-6][0-9]:[0-6][0-9](\.[0-9]{3})?)?"
        ) {
            let general = parse_moment(&text, Order::DayFirst).map(|moment| (moment.micros, moment.has_time));
            prop_assert_eq!(parse_usual_moment(&text), general);
        }

        #[test]
        fn a_moment_is_the_one_that_jiff_wrote(seconds in -30_000_000_000i64..250_000_000_000) {
            let written = jiff::Timestamp::from_second(seconds).unwrap();
            for layout in ["%Y-%m-%d %H:%M:%S", "%-d/%-m/%Y %-I:%M:%S %p", "%Y年%-m月%-d日 %H時%M分%S秒", "%b %-d, %Y %T%:z"] {
                let read = parse_moment(&written.strftime(layout).to_string(), Order::DayFirst);
                prop_assert_eq!(read.map(|moment| moment.micros), Some(seconds * MICROS_IN_A_SECOND), "{}", layout);
            }
        }
    }
}
