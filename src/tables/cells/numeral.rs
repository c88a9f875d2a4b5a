//! A number's value, and the mark with which it is written.

/// The decimal mark. The other of the two groups thousands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    Point,
    Comma,
}

impl Mark {
    pub fn of(character: char) -> Self {
        if character == ',' { Self::Comma } else { Self::Point }
    }

    pub fn character(self) -> char {
        self.decimal().into()
    }

    pub(super) fn decimal(self) -> u8 {
        if self == Self::Point { b'.' } else { b',' }
    }

    pub(super) fn grouping(self) -> char {
        if self == Self::Point { ',' } else { '.' }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Integer(i64),
    Float(f64),
}
