//! A client's EventFilter (OPC 10000-4, 7.22.3), for subscriptions and history alike.

use opcua::nodes::TypeTree;
use opcua::types::{
    AttributeId, ContentFilterElement, EventFilter, FilterOperator, NodeId, NumericRange,
    ObjectTypeId, Operand, SimpleAttributeOperand, StatusCode, Variant,
};

use super::{CONDITION_ID, Event, operators};
use crate::sampler::select;

/// The fields that a filter can select, and the operands of its where clause.
pub(crate) const MAX_PARAMETERS: usize = 1000;

pub(super) struct Filter {
    select: Vec<Field>,
    elements: Vec<(FilterOperator, Vec<Term>)>,
}

enum Term {
    Literal(Variant),
    Field(Field),
    Element(usize),
}

struct Field {
    /// The type that an event must have.
    kind: NodeId,
    /// `None` for an attribute that no event has.
    path: Option<String>,
    namespaces: Vec<u16>,
    range: NumericRange,
}

impl Filter {
    /// The error has a status for each element of the where clause, or none if the fault is not one
    /// element's.
    pub fn new(filter: &EventFilter) -> Result<Self, Vec<StatusCode>> {
        let select = filter.select_clauses.as_deref().unwrap_or_default();
        let elements = filter.where_clause.elements.as_deref().unwrap_or_default();
        let operands = elements.iter().map(|e| e.filter_operands.as_ref().map_or(0, Vec::len));
        let sizes = [select.len(), elements.len(), operands.sum()];
        if select.is_empty() || sizes.iter().any(|&size| size > MAX_PARAMETERS) {
            return Err(Vec::new());
        }
        let parsed = elements.iter().enumerate().map(|(at, e)| element(e, at, elements.len()));
        let parsed = Vec::from_iter(parsed);
        let statuses = parsed.iter().map(|e| *e.as_ref().err().unwrap_or(&StatusCode::Good));
        let statuses = Vec::from_iter(statuses);
        let elements = parsed.into_iter().collect::<Result<_, _>>().map_err(|_| statuses)?;
        Ok(Self { select: select.iter().map(Field::new).collect(), elements })
    }

    pub fn admits(&self, event: &Event, types: &dyn TypeTree) -> bool {
        // An element refers only to later ones, so each is worked out once.
        let mut results = vec![Variant::Empty; self.elements.len()];
        for (at, (operator, terms)) in self.elements.iter().enumerate().rev() {
            let values = Vec::from_iter(terms.iter().map(|term| match term {
                Term::Literal(value) => value.clone(),
                Term::Field(field) => field.of(event, types),
                Term::Element(index) => results[*index].clone(),
            }));
            results[at] = match (operator, &values[..]) {
                (FilterOperator::OfType, [Variant::NodeId(kind)]) => {
                    is_of_type(event, kind, types).into()
                }
                _ => operators::apply(*operator, &values),
            };
        }
        results.first().is_none_or(|result| *result == Variant::Boolean(true))
    }

    /// One value for each select clause, null where the event has no such field.
    pub fn select(&self, event: &Event, types: &dyn TypeTree) -> Vec<Variant> {
        self.select.iter().map(|field| field.of(event, types)).collect()
    }
}

fn element(
    element: &ContentFilterElement,
    at: usize,
    count: usize,
) -> Result<(FilterOperator, Vec<Term>), StatusCode> {
    let operands = element.filter_operands.as_deref().unwrap_or_default();
    let arity = operators::arity(element.filter_operator);
    if !arity.ok_or(StatusCode::BadFilterOperatorUnsupported)?.contains(&operands.len()) {
        return Err(StatusCode::BadFilterOperandCountMismatch);
    }
    let terms = operands.iter().map(|operand| match Operand::try_from(operand.clone())? {
        Operand::LiteralOperand(literal) => Ok(Term::Literal(literal.value)),
        Operand::SimpleAttributeOperand(field) => Ok(Term::Field(Field::new(&field))),
        Operand::ElementOperand(other) if (at + 1..count).contains(&(other.index as usize)) => {
            Ok(Term::Element(other.index as usize))
        }
        _ => Err(StatusCode::BadFilterOperandInvalid),
    });
    Ok((element.filter_operator, terms.collect::<Result<_, _>>()?))
}

fn is_of_type(event: &Event, kind: &NodeId, types: &dyn TypeTree) -> bool {
    event.node("EventType").is_some_and(|own| types.is_subtype_of(own, kind))
}

impl Field {
    fn new(operand: &SimpleAttributeOperand) -> Self {
        let steps = operand.browse_path.as_deref().unwrap_or_default();
        let path = match (AttributeId::from_u32(operand.attribute_id), steps) {
            (Ok(AttributeId::NodeId), []) => Some(CONDITION_ID.into()),
            (Ok(AttributeId::Value), _) => {
                Some(Vec::from_iter(steps.iter().map(|step| step.name.as_ref())).join("/"))
            }
            _ => None,
        };
        let kind = Some(operand.type_definition_id.clone()).filter(|kind| !kind.is_null());
        Self {
            kind: kind.unwrap_or(ObjectTypeId::BaseEventType.into()),
            path,
            namespaces: steps.iter().map(|step| step.namespace_index).collect(),
            range: operand.index_range.clone(),
        }
    }

    fn of(&self, event: &Event, types: &dyn TypeTree) -> Variant {
        // A field is declared by the event's own standard or by OPC UA. This keeps the Reason of an
        // encoder apart from that of a channel.
        let own = event.node("EventType").map_or(0, |kind| kind.namespace);
        let is_declared = || self.namespaces.iter().all(|index| [0, own].contains(index));
        let value = self.path.as_ref().and_then(|path| event.get(path));
        let value = value.filter(|_| is_declared() && is_of_type(event, &self.kind, types));
        value.and_then(|value| select(value.clone(), &self.range).ok()).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use opcua::nodes::DefaultTypeTree;
    use opcua::types::{NodeClass, ObjectId, QualifiedName};

    use super::*;

    #[test]
    fn a_field_is_found_by_type_namespace_and_path() {
        let (base, alarm) = (ObjectTypeId::BaseEventType.into(), NodeId::new(4, 1004));
        let mut types = DefaultTypeTree::new();
        types.add_type_node(&alarm, &base, NodeClass::ObjectType);
        let event = Event::new(alarm.clone(), ObjectId::Server, SystemTime::now(), 1, "")
            .with(CONDITION_ID, 1)
            .with("ActiveState/Id", 2)
            .with("Reason", 3);
        let found = |kind: &NodeId, attribute: AttributeId, path: &[(u16, &str)]| {
            let operand = SimpleAttributeOperand {
                type_definition_id: kind.clone(),
                browse_path: Some(path.iter().map(|&(i, n)| QualifiedName::new(i, n)).collect()),
                attribute_id: attribute as u32,
                index_range: NumericRange::None,
            };
            Field::new(&operand).of(&event, &types)
        };
        assert_eq!(found(&alarm, AttributeId::NodeId, &[]), 1.into());
        assert_eq!(found(&base, AttributeId::Value, &[(0, "ActiveState"), (0, "Id")]), 2.into());
        assert_eq!(found(&alarm, AttributeId::Value, &[(4, "Reason")]), 3.into());
        assert_eq!(found(&base, AttributeId::Value, &[(5, "Reason")]), Variant::Empty);
        assert_eq!(found(&NodeId::new(4, 1), AttributeId::Value, &[(4, "Reason")]), Variant::Empty);
        assert_eq!(found(&alarm, AttributeId::BrowseName, &[(4, "Reason")]), Variant::Empty);
    }
}
