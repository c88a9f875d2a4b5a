//! Money and percentages. Only a field's type can tell that `$1.50` is meant as a number.

use std::borrow::Cow;

/// A sign that holds another stands before it.
const CURRENCIES: &[&str] = &[
    "US$", "HK$", "NT$", "NZ$", "CA$", "AU$", "MX$", "R$", "A$", "C$", "S$", "CN¥", "JP¥", "$", "＄", "€", "£", "￡",
    "¥", "￥", "₹", "₩", "₽", "₺", "₪", "₫", "₱", "₴", "₦", "฿", "元", "円", "원", "zł", "Kč", "kr.", "kr", "Ft",
    "Fr.", "USD", "EUR", "GBP", "JPY", "CNY", "RMB", "CHF", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "KRW", "INR",
    "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "RUB", "TRY", "BRL", "MXN", "ZAR",
];
/// Where one of these stands before a number, a comma marks thousands.
const WITH_A_DECIMAL_POINT: [&str; 8] = ["$", "US$", "£", "￡", "¥", "￥", "₹", "₩"];
const PERCENT: [&str; 2] = ["%", "％"];

#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    Percent,
    Currency(&'static str),
}

pub struct Amount<'a> {
    /// With its sign or its brackets, and its marks as they were written.
    pub number: Cow<'a, str>,
    pub unit: Option<Unit>,
    pub suggests_a_point: bool,
}

impl<'a> Amount<'a> {
    /// Takes the unit from either end of the digits, inside or outside of a sign or brackets.
    pub fn of(text: &'a str) -> Self {
        let bare = Self { number: text.into(), unit: None, suggests_a_point: false };
        if text.bytes().all(|byte| byte.is_ascii_digit() || matches!(byte, b'.' | b',' | b'-')) {
            return bare;
        }
        let inside = text.trim_start_matches(['-', '−', '－', '+', '(']);
        let opening = &text[..text.len() - inside.len()];
        let inside = inside.trim_end_matches([')', '-']);
        let closing = &text[opening.len() + inside.len()..];
        let inside = inside.trim();

        let percents = PERCENT.iter().map(|sign| (*sign, Unit::Percent));
        let mut units = percents.chain(CURRENCIES.iter().map(|sign| (*sign, Unit::Currency(sign))));
        let found = units.find_map(|(sign, unit)| {
            let after_sign = inside.strip_prefix(sign);
            let digits = after_sign.or_else(|| inside.strip_suffix(sign))?.trim();
            let number = [opening, digits, closing].concat();
            Some(Self {
                number: number.strip_prefix('+').unwrap_or(&number).to_owned().into(),
                unit: Some(unit),
                suggests_a_point: after_sign.is_some() && WITH_A_DECIMAL_POINT.contains(&sign),
            })
        });
        found.unwrap_or(bare)
    }
}
