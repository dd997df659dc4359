//! The operators of a where clause (OPC 10000-4, 7.7.3), in which null stands for "unknown".

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use opcua::types::{FilterOperator, Variant, VariantScalarTypeId, VariantTypeId};

/// How many operands an operator takes. `None` if it is not for events.
pub(super) fn arity(operator: FilterOperator) -> Option<RangeInclusive<usize>> {
    use FilterOperator::*;
    match operator {
        InView | RelatedTo => None,
        IsNull | Not | OfType => Some(1..=1),
        Between => Some(3..=3),
        InList => Some(2..=usize::MAX),
        _ => Some(2..=2),
    }
}

pub(super) fn apply(operator: FilterOperator, operands: &[Variant]) -> Variant {
    use FilterOperator::*;
    let is = |a, b, wanted: fn(Ordering) -> bool| compare(a, b).is_some_and(wanted);
    match (operator, operands) {
        (IsNull, [a]) => a.is_empty().into(),
        (Not, [a]) => truth(a).map(|a| !a).into(),
        (And | Or, [a, b]) => {
            let (decisive, both) = (operator == Or, [truth(a), truth(b)]);
            let other = (!both.contains(&None)).then_some(!decisive);
            if both.contains(&Some(decisive)) { decisive.into() } else { other.into() }
        }
        _ if operands.iter().any(Variant::is_empty) => Variant::Empty,
        (Equals | InList, [a, list @ ..]) => list.iter().any(|b| is(a, b, Ordering::is_eq)).into(),
        (GreaterThan, [a, b]) => is(a, b, Ordering::is_gt).into(),
        (LessThan, [a, b]) => is(a, b, Ordering::is_lt).into(),
        (GreaterThanOrEqual, [a, b]) => is(a, b, Ordering::is_ge).into(),
        (LessThanOrEqual, [a, b]) => is(a, b, Ordering::is_le).into(),
        (Between, [a, low, high]) => {
            (is(a, low, Ordering::is_ge) && is(a, high, Ordering::is_le)).into()
        }
        (Like, [a, b]) => text(a).zip(text(b)).is_some_and(|(a, b)| like(&a, &b)).into(),
        (Cast, [a, Variant::NodeId(to)]) => {
            VariantTypeId::try_from(&**to).map_or(Variant::Empty, |to| a.cast(to))
        }
        (BitwiseAnd | BitwiseOr, [a, b]) => {
            let bits = integer(a).zip(integer(b));
            let bits = bits.map(|(a, b)| if operator == BitwiseOr { a | b } else { a & b });
            bits.map(|bits| i64::try_from(bits).map_or(Variant::from(bits as u64), Variant::from))
                .into()
        }
        _ => Variant::Empty,
    }
}

fn truth(value: &Variant) -> Option<bool> {
    match value {
        Variant::Boolean(value) => Some(*value),
        _ => None,
    }
}

fn integer(value: &Variant) -> Option<i128> {
    Some(match *value {
        Variant::Boolean(value) => value.into(),
        Variant::SByte(value) => value.into(),
        Variant::Byte(value) => value.into(),
        Variant::Int16(value) => value.into(),
        Variant::UInt16(value) => value.into(),
        Variant::Int32(value) => value.into(),
        Variant::UInt32(value) => value.into(),
        Variant::Int64(value) => value.into(),
        Variant::UInt64(value) => value.into(),
        Variant::StatusCode(value) => value.bits().into(),
        _ => return None,
    })
}

fn text(value: &Variant) -> Option<String> {
    Some(match value {
        Variant::String(text) => text.as_ref().into(),
        Variant::LocalizedText(text) => text.text.as_ref().into(),
        Variant::QualifiedName(name) => name.name.as_ref().into(),
        Variant::NodeId(id) => id.to_string(),
        Variant::ExpandedNodeId(id) => id.node_id.to_string(),
        Variant::Guid(guid) => guid.to_string(),
        _ => return None,
    })
}

/// `None` if the two have no order, and are not equal.
fn compare(a: &Variant, b: &Variant) -> Option<Ordering> {
    let real = |value: &Variant| value.convert(VariantScalarTypeId::Double).as_f64();
    if let (Variant::DateTime(a), Variant::DateTime(b)) = (a, b) {
        Some(a.checked_ticks().cmp(&b.checked_ticks()))
    } else if let (Some(a), Some(b)) = (integer(a), integer(b)) {
        Some(a.cmp(&b))
    } else if let (Some(a), Some(b)) = (text(a), text(b)) {
        Some(a.cmp(&b))
    } else if let (Some(a), Some(b)) = (real(a), real(b)) {
        a.partial_cmp(&b)
    } else {
        (a == b).then_some(Ordering::Equal)
    }
}

/// `%` is any text, `_` any character, `[a-c]` one of a list and `[^a-c]` none; `\` escapes.
fn like(text: &str, pattern: &str) -> bool {
    let (text, mut pattern) = (Vec::from_iter(text.chars()), pattern.chars());
    // The lengths of the text's beginnings that fit the pattern so far, in order.
    let mut fitting = vec![0];
    while let (Some(&shortest), Some(symbol)) = (fitting.first(), pattern.next()) {
        let only = |character| vec![character..=character];
        let (ranges, is_negated) = match symbol {
            '%' => {
                fitting = (shortest..=text.len()).collect();
                continue;
            }
            '_' => (Vec::new(), true),
            '[' => list(&Vec::from_iter(pattern.by_ref().take_while(|&c| c != ']'))),
            '\\' => (only(pattern.next().unwrap_or('\\')), false),
            other => (only(other), false),
        };
        let fits = |next: &char| ranges.iter().any(|range| range.contains(next)) != is_negated;
        fitting.retain(|&length| text.get(length).is_some_and(fits));
        fitting.iter_mut().for_each(|length| *length += 1);
    }
    fitting.last() == Some(&text.len())
}

/// What stands between brackets: its ranges, and whether they are negated.
fn list(symbols: &[char]) -> (Vec<RangeInclusive<char>>, bool) {
    let (mut rest, mut ranges) = (symbols.strip_prefix(&['^']).unwrap_or(symbols), Vec::new());
    while let [first, after @ ..] = rest {
        let last;
        (last, rest) = match after {
            ['-', last, after @ ..] => (last, after),
            _ => (first, after),
        };
        ranges.push(*first..=*last);
    }
    (ranges, symbols.starts_with(&['^']))
}

#[cfg(test)]
mod tests {
    use opcua::types::{LocalizedText, NodeId};

    use super::FilterOperator::*;
    use super::*;

    #[test]
    fn patterns() {
        for pattern in ["Tür 5%", "%", "T_r%", "%[1-6]\\%", "[^a-z]%r%", "%%5_"] {
            assert!(like("Tür 5%", pattern), "{pattern}");
        }
        for pattern in ["", "Tür", "tür%", "T_ür%", "%[^1-6]\\%", "%6%", "Tür 5%[", "%\\"] {
            assert!(!like("Tür 5%", pattern), "{pattern}");
        }
    }

    #[test]
    fn values_of_different_types_are_compared_by_their_meaning() {
        let holds = |operator, a: Variant, b: Variant| apply(operator, &[a, b]) == true.into();
        assert!(holds(Equals, 500u16.into(), 500i64.into()));
        assert!(holds(GreaterThan, u64::MAX.into(), (-1).into()));
        assert!(holds(LessThan, 500u16.into(), 500.5.into()));
        assert!(holds(Equals, 500u16.into(), "500".into()));
        assert!(holds(Equals, LocalizedText::new("en", "a").into(), "a".into()));
        assert!(holds(Equals, NodeId::new(2, 7).into(), "ns=2;i=7".into()));
        assert!(!holds(Equals, NodeId::new(2, 7).into(), NodeId::new(3, 7).into()));
        assert!(!holds(Equals, "a".into(), 0.into()));
        assert_eq!(apply(BitwiseAnd, &[6u8.into(), 3u32.into()]), 2i64.into());
    }

    #[test]
    fn null_is_unknown_unless_the_other_operand_decides() {
        let with_null = |operator, a: bool| apply(operator, &[Variant::Empty, a.into()]);
        assert_eq!([with_null(Or, true), with_null(And, false)], [true.into(), false.into()]);
        for unknown in [with_null(Or, false), with_null(And, true), with_null(Equals, true)] {
            assert_eq!(apply(Not, &[unknown]), Variant::Empty);
        }
    }
}
