//! A namespace's object below Server/Namespaces.

use opcua::types::{DataTypeId, DateTime, IdType, ObjectId, ObjectTypeId, UAString, Variant};

use super::table::Table;
use super::{ModelError, Node};

impl Table<'_> {
    /// Registers the table's namespace. A standard's `edition` is its version, its date and
    /// whether it is served whole; our own namespaces have none.
    pub fn metadata(&mut self, uri: &str, edition: &[&str]) -> Result<Node, ModelError> {
        let (version, date, subset) = match *edition {
            [] => (env!("CARGO_PKG_VERSION"), DateTime::null(), false),
            [version, date, extent @ ("whole" | "subset")] => {
                let date = format!("{date}T00:00:00Z")
                    .parse()
                    .map_err(|_| ModelError::Expected("date"))?;
                (version, date, extent == "subset")
            }
            _ => return Err(ModelError::Expected("edition")),
        };
        // Only a standard's nodes are the same in every server.
        let (id_types, ranges) = match edition {
            [] => (vec![], vec![]),
            _ => (vec![IdType::Numeric as i32], vec![UAString::from("1:2147483647")]),
        };
        let properties: [(_, _, Variant); 7] = [
            ("IsNamespaceSubset", DataTypeId::Boolean, subset.into()),
            ("NamespacePublicationDate", DataTypeId::DateTime, date.into()),
            ("NamespaceUri", DataTypeId::String, uri.into()),
            ("NamespaceVersion", DataTypeId::String, version.into()),
            ("StaticNodeIdTypes", DataTypeId::IdType, id_types.into()),
            ("StaticNumericNodeIdRange", DataTypeId::NumericRange, ranges.into()),
            ("StaticStringNodeIdPattern", DataTypeId::String, "".into()),
        ];
        let (id, name) = (self.next_id()?, self.name(uri));
        let mut object = Node::object(id, name, ObjectTypeId::NamespaceMetadataType);
        object.parent = ObjectId::Server_Namespaces.into();
        for (name, data_type, value) in properties {
            let property = Node::property(self.next_id()?, name.into(), data_type).holding(value);
            object.add(Node { length: property.length.and(Some(0)), ..property });
        }
        self.model.namespaces.push((self.namespace, uri.into()));
        Ok(object)
    }
}
