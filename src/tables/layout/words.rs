//! Words that show what a row is. None decides alone. They are in lower case, with `|` between them.

const NAMES: &str = "account|address|age|amount|author|balance|category|city|code|comment|comments|company|cost|count|\
    country|currency|customer|date|day|department|description|email|gender|id|identifier|index|item|key|label|\
    location|month|name|names|note|notes|number|phone|price|product|qty|quantity|region|sample|score|state|status|\
    subject|text|time|title|total|type|unit|url|value|values|word|year|\
    betrag|datum|menge|nummer|preis|bedrag|naam|montant|nom|prix|cantidad|fecha|nombre|precio|nome|valor|\
    дата|наименование|сумма|цена|价格|单价|名称|名前|地区|备注|姓名|序号|数量|日付|日期|时间|类型|编号|金额|金額";
const TOTALS: &str = "total|totals|subtotal|zwischensumme|小计|小計|sum|sums|overall|gesamt|gesamtsumme|gesamtergebnis|insgesamt|summe|totaal|\
    eindtotaal|totale|totales|totaux|somme|suma|soma|summa|totalt|razem|celkem|összesen|toplam|yhteensä|итого|итог|\
    всего|合计|总计|共计|汇总|合計|總計|総計|計|합계|총계";
const TOTAL_QUALIFIERS: &str = "grand|sub|general|général|geral|all|of|net|gross";
const SUMMARIES: &str = "average|avg|mean|median|count|min|max|minimum|maximum|durchschnitt|moyenne|平均|平均值|\
    vat|tax|mwst|tva|iva|discount|shipping";
const NOTE_OPENINGS: &str = "*|†|©|※|#|(1)|[1]|note |notes |source |sources |copyright|disclaimer|confidential|\
    exported|generated|printed|downloaded|created on|created by|prepared by|last updated|end of|page |quelle|\
    注|备注|说明|数据来源|资料来源|制表|导出|出典";
const NOTE_SHEETS: &str = "about|changelog|codebook|contents|cover|definitions|dictionary|disclaimer|documentation|\
    footnotes|glossary|guidance|guide|help|info|information|instructions|intro|introduction|legend|licence|license|\
    metadata|methodology|note|notes|read me|readme|source|sources|toc|\
    erläuterungen|hinweise|impressum|inhalt|notas|lisez|toelichting|说明|备注|目录|封面|説明|注記|目次|表紙";
const UNITS: &str = "%|‰|$|€|£|¥|°|°c|°f|degc|deg|k|mm|cm|m|km|in|ft|mi|nm|µm|um|m2|m²|m3|m³|ha|mg|g|kg|t|lb|lbs|oz|ml|l|\
    ns|us|µs|ms|s|sec|min|h|hr|hrs|hours|d|days|yr|years|hz|khz|mhz|v|mv|ma|w|kw|mw|kwh|mwh|j|kj|kcal|pa|hpa|kpa|mpa|bar|\
    mbar|psi|rpm|mph|mol|mmol|ppm|ppb|db|kb|mb|gb|pcs|usd|eur|gbp|chf|cny|jpy|percent|元|万元|円|个|件";
const DAYS: &str = "date|day|dob|birthday|born|deadline|due|created|updated|timestamp|datum|fecha|дата|日期|日付|时间";
const CODES: &str = "id|ids|code|key|no|nr|number|ref|zip|postcode|phone|tel|mobile|sku|ean|isbn|account|version|\
    nummer|plz|编号|代码|电话|番号";
const PLACEHOLDERS: &str = "?|.|..|...|…|tbc|tbd|tba|n.a.|n.d.|n/d|k.a.";

fn is_among(list: &str, lower: &str) -> bool {
    list.split('|').any(|word| word == lower)
}

/// Whether a label of a few words has one of the list. Chinese and Japanese have no spaces, so there it is an ending.
fn has_word_of(list: &str, label: &str) -> bool {
    const MAX_WORDS: usize = 4;
    const MAX_BYTES: usize = 60;
    if label.len() > MAX_BYTES {
        return false;
    }
    let lower = label.to_lowercase();
    let words: Vec<_> = lower.split(|each: char| !each.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let joined = words.concat();
    let is_unspaced = |word: &str| word.chars().count() > 1 && word.starts_with(|first| first >= '\u{3000}');
    let is_there = |word: &str| words.contains(&word) || word == lower || (is_unspaced(word) && joined.ends_with(word));
    words.len() <= MAX_WORDS && list.split('|').any(is_there)
}

/// The whole text is a usual name of a column.
pub fn is_header_word(text: &str) -> bool {
    is_among(NAMES, &text.to_lowercase())
}

pub fn has_header_word(text: &str) -> bool {
    has_word_of(NAMES, text)
}

pub fn labels_a_total(text: &str) -> bool {
    has_word_of(TOTALS, text)
}

/// Whether it names a total and says nothing else, as `Grand total:` does and `Total Recall` does not.
pub fn is_bare_total(text: &str) -> bool {
    let lower = text.to_lowercase();
    let mut words = lower.split(|each: char| !each.is_alphanumeric()).filter(|word| !word.is_empty());
    labels_a_total(text) && words.all(|word| is_among(TOTALS, word) || is_among(TOTAL_QUALIFIERS, word))
}

pub fn labels_a_summary(text: &str) -> bool {
    has_word_of(SUMMARIES, text)
}

/// Whether a column's name speaks of a date, as `order_day` and `dueDate` do.
pub fn names_a_day(name: &str) -> bool {
    has_word_of(DAYS, &with_spaces(name))
}

/// Whether a column's name says that its digits are no amount, as `zip` and `userId` do.
pub fn names_a_code(name: &str) -> bool {
    has_word_of(CODES, &with_spaces(name))
}

/// Makes `user Id` of `userId`.
fn with_spaces(name: &str) -> String {
    let mut spaced = String::new();
    for character in name.chars() {
        if character.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(character);
    }
    spaced
}

pub fn names_notes(sheet: &str) -> bool {
    has_word_of(NOTE_SHEETS, sheet)
}

/// Whether it starts like a note, as in `Source: ...`, `* estimated` and `Exported on ...`.
pub fn opens_a_note(text: &str) -> bool {
    let lower = text.to_lowercase();
    let has_label = lower.split_once([':', '：']).is_some_and(|(label, rest)| {
        label.len() <= 24 && label.ends_with(char::is_alphabetic) && !rest.starts_with(['/', '\\'])
    });
    has_label || NOTE_OPENINGS.split('|').any(|opening| lower.starts_with(opening))
}

/// Whether it is a unit, as in `kg`, `m/s` and `[anything]`.
pub fn is_unit(text: &str) -> bool {
    let is_bracketed = text.starts_with(['(', '[', '（']) && text.ends_with([')', ']', '）']);
    is_bracketed || text.to_lowercase().split('/').all(|part| is_among(UNITS, part))
}

/// Whether it stands where a value is missing, so it says nothing of its column's kind.
pub fn is_placeholder(text: &str) -> bool {
    text.len() <= 4 && PLACEHOLDERS.split('|').any(|word| word.eq_ignore_ascii_case(text))
}

pub fn is_sentence(text: &str) -> bool {
    let words = text.split_whitespace().count();
    let unspaced = text.chars().filter(|each| *each >= '\u{3000}').count();
    words >= 5 || (words >= 3 && text.ends_with(['.', '!'])) || unspaced >= 10
}
