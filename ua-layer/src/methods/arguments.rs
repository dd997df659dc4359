//! Holds the arguments of a call against the method's declaration (OPC 10000-4, Call).

use std::cmp::Ordering;

use opcua::nodes::TypeTree;
use opcua::types::{Argument, DataTypeId, NodeId, StatusCode, Variant};

use super::Refusal;

/// Checks count, rank and type. Whether a value is in range is for the method to say.
pub(crate) fn check(
    declared: &[Argument],
    given: &[Variant],
    types: &dyn TypeTree,
) -> Result<(), Refusal> {
    match given.len().cmp(&declared.len()) {
        Ordering::Less => return Err(StatusCode::BadArgumentsMissing.into()),
        Ordering::Greater => return Err(StatusCode::BadTooManyArguments.into()),
        Ordering::Equal => {}
    }
    let results = Vec::from_iter(declared.iter().zip(given).map(|(argument, value)| {
        if fits(argument, value, types) { StatusCode::Good } else { StatusCode::BadTypeMismatch }
    }));
    if results.iter().all(StatusCode::is_good) { Ok(()) } else { Err(Refusal::Arguments(results)) }
}

fn fits(argument: &Argument, value: &Variant, types: &dyn TypeTree) -> bool {
    let is_of_type = |value| is_of(&argument.data_type, value, types);
    match value {
        Variant::Array(array) => {
            let rank = array.dimensions.as_ref().map_or(1, Vec::len);
            argument.value_rank == 1 && rank <= 1 && array.values.iter().all(is_of_type)
        }
        scalar => argument.value_rank == -1 && is_of_type(scalar),
    }
}

fn is_of(declared: &NodeId, value: &Variant, types: &dyn TypeTree) -> bool {
    let Some(actual) = value.data_type().map(|id| id.node_id) else { return false };
    types.is_subtype_of(&actual, declared)
        || match value {
            Variant::ExtensionObject(_) | Variant::Variant(_) => false,
            Variant::Int32(_) if types.is_subtype_of(declared, &DataTypeId::Enumeration.into()) => {
                true
            }
            // A subtype of a built-in type, such as Duration, travels as that type.
            _ => types.is_subtype_of(declared, &actual),
        }
}

#[cfg(test)]
mod tests {
    use opcua::nodes::DefaultTypeTree;
    use opcua::types::{ExtensionObject, KeyValuePair, NodeClass, Range};

    use super::*;

    #[test]
    fn a_value_fits_by_type_and_rank() {
        use DataTypeId as T;
        let mut types = DefaultTypeTree::new();
        for (child, parent) in [
            (T::Number, T::BaseDataType),
            (T::Double, T::Number),
            (T::Duration, T::Double),
            (T::NodeClass, T::Enumeration),
        ] {
            types.add_type_node(&child.into(), &parent.into(), NodeClass::DataType);
        }
        let pair = ExtensionObject::from_message(KeyValuePair::default());
        let range = ExtensionObject::from_message(Range::default());
        let cases: [(T, i32, Variant, bool); 12] = [
            (T::Number, -1, 1.0.into(), true),
            (T::Number, -1, "1".into(), false),
            (T::Number, -1, Variant::Empty, false),
            (T::Number, -1, Variant::Variant(Box::new("1".into())), false),
            (T::Duration, -1, 1.0.into(), true),
            (T::Duration, -1, 1.into(), false),
            (T::NodeClass, -1, 1.into(), true),
            (T::NodeClass, -1, 1u32.into(), false),
            (T::Double, -1, vec![1.0].into(), false),
            (T::KeyValuePair, 1, pair.clone().into(), false),
            (T::KeyValuePair, 1, vec![pair.clone()].into(), true),
            (T::KeyValuePair, 1, vec![pair, range].into(), false),
        ];
        for (data_type, value_rank, value, expected) in cases {
            let argument =
                Argument { data_type: data_type.into(), value_rank, ..Argument::default() };
            assert_eq!(fits(&argument, &value, &types), expected, "{data_type:?} {value:?}");
        }
    }
}
