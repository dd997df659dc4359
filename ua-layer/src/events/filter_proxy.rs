//! Takes a client's EventFilter through async-opcua, and selected fields back out.
//!
//! async-opcua compares no texts or NodeIds, leaves out the select clauses that it rejects, and shows
//! a filter to nobody. So as a request is decoded, its filter is replaced by a proxy. That has the
//! original as the name of a field in its where clause, and selects the fields 0, 1, 2 and so on.

use std::cell::Cell;
use std::io::Read;

use opcua::nodes::{self, EventField, TypeTree};
use opcua::server::{ServerInfo, Subscription};
use opcua::types::{
    AttributeId, BinaryDecodable, BinaryEncodable, ByteString, ContentFilter, Context, DateTime,
    DynEncodable, EncodingResult, EventFilter, FilterOperator, NodeId, NumericRange, ObjectId,
    ObjectTypeId, Operand, QualifiedName, SimpleAttributeOperand, StatusCode, TypeLoader,
    TypeLoaderCollection, TypeLoaderPriority, Variant,
};

use super::encoding;
use super::filter::Filter;

/// Puts the replacement of filters before all other decoding.
pub(crate) fn install(info: &ServerInfo) {
    let (mut theirs, mut all) = (info.type_loaders.write(), TypeLoaderCollection::new_empty());
    all.add_type_loader(Loader);
    theirs.iter().for_each(|loader| all.add(loader.clone()));
    *theirs = all;
}

struct Loader;

impl TypeLoader for Loader {
    fn load_from_binary(
        &self,
        id: &NodeId,
        stream: &mut dyn Read,
        context: &Context<'_>,
        _: Option<usize>,
    ) -> Option<EncodingResult<Box<dyn DynEncodable>>> {
        let is_filter = *id == ObjectId::EventFilter_Encoding_DefaultBinary
            || *id == opcua::types::DataTypeId::EventFilter;
        is_filter.then(|| Ok(Box::new(proxy(&EventFilter::decode(stream, context)?)) as _))
    }

    fn priority(&self) -> TypeLoaderPriority {
        TypeLoaderPriority::Core
    }
}

/// It has as many clauses and elements as `filter`, and async-opcua finds the same faults in it.
fn proxy(filter: &EventFilter) -> EventFilter {
    let field = |index, name: &str| SimpleAttributeOperand {
        type_definition_id: ObjectTypeId::BaseEventType.into(),
        browse_path: Some(vec![QualifiedName::new(index, name)]),
        attribute_id: AttributeId::Value as u32,
        index_range: NumericRange::None,
    };
    let with_status = |status| match status {
        StatusCode::Good => (FilterOperator::Not, vec![Operand::literal(true)]),
        StatusCode::BadFilterOperatorUnsupported => (FilterOperator::InView, vec![]),
        StatusCode::BadFilterOperandCountMismatch => (FilterOperator::Not, vec![]),
        _ => (FilterOperator::Not, vec![Operand::element(u32::MAX)]),
    };
    let elements = match Filter::new(filter) {
        Ok(_) => {
            let original = ByteString::from(filter.encode_to_vec(&encoding())).as_base64();
            let first = (FilterOperator::Not, vec![field(0, &original).into()]);
            let others = filter.where_clause.elements.iter().flatten().skip(1);
            [first].into_iter().chain(others.map(|_| with_status(StatusCode::Good))).collect()
        }
        Err(statuses) if statuses.is_empty() => vec![with_status(StatusCode::Bad)],
        Err(statuses) => statuses.into_iter().map(with_status).collect(),
    };
    let select = filter.select_clauses.iter().flatten().zip(0..=u16::MAX);
    EventFilter {
        select_clauses: Some(select.map(|(_, index)| field(index, "")).collect()),
        where_clause: ContentFilter {
            elements: Some(elements.into_iter().map(Into::into).collect()),
        },
    }
}

/// The filter of an item, unless it has none or is disabled.
pub(super) fn filter_of(to: &mut Subscription, item: u32, types: &dyn TypeTree) -> Option<Filter> {
    let original = Cell::new(None);
    let note = |name: &QualifiedName| {
        original.set(ByteString::from_base64(name.name.as_ref()));
        // Which the where clause rejects, so that nothing is queued.
        Variant::Empty
    };
    to.notify_event(&item, &ProxyEvent::new(note), types);
    Filter::new(&EventFilter::decode(&mut original.take()?.as_ref(), &encoding()).ok()?).ok()
}

/// Puts `fields` into the queue of an item.
pub(super) fn send(to: &mut Subscription, item: u32, fields: &[Variant], types: &dyn TypeTree) {
    let answer = |name: &QualifiedName| match name.name.is_empty() {
        true => fields.get(usize::from(name.namespace_index)).cloned().unwrap_or_default(),
        false => false.into(),
    };
    to.notify_event(&item, &ProxyEvent::new(answer), types);
}

/// What async-opcua takes for an event. A proxy asks it for nothing but fields.
struct ProxyEvent<F>(F, DateTime, NodeId);

impl<F: Fn(&QualifiedName) -> Variant> ProxyEvent<F> {
    fn new(answer: F) -> Self {
        Self(answer, DateTime::null(), NodeId::null())
    }
}

impl<F: Fn(&QualifiedName) -> Variant> EventField for ProxyEvent<F> {
    fn get_value(&self, _: AttributeId, _: &NumericRange, path: &[QualifiedName]) -> Variant {
        path.first().map(&self.0).unwrap_or_default()
    }
}

impl<F: Fn(&QualifiedName) -> Variant> nodes::Event for ProxyEvent<F> {
    fn get_field(
        &self,
        _: &NodeId,
        attribute: AttributeId,
        range: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        self.get_value(attribute, range, path)
    }

    fn time(&self) -> &DateTime {
        &self.1
    }

    fn event_type_id(&self) -> &NodeId {
        &self.2
    }
}
