//! An open62541 server whose variables have another value whenever they are read.

use open62541::{
    DataSource, DataSourceReadContext, DataSourceResult, ServerBuilder, VariableNode, ua,
};

use crate::Result;

/// The standard's numbers.
const OBJECTS: u32 = 85;
const ORGANIZES: u32 = 35;
const BASE_DATA_VARIABLE_TYPE: u32 = 63;
/// pnrt has its instances in this one.
const NAMESPACE: u16 = 6;

struct Counter(u16);

impl DataSource for Counter {
    fn read(&mut self, context: &mut DataSourceReadContext) -> DataSourceResult {
        self.0 = self.0.wrapping_add(1);
        context.set_variant(ua::Variant::scalar(ua::Float::new(self.0.into())));
        Ok(())
    }
}

/// `nodes` has a NodeId on each line.
pub fn run(port: u16, nodes: &str) -> Result<()> {
    let url = format!("opc.tcp://127.0.0.1:{port}");
    let (server, runner) = ServerBuilder::minimal(port, None).server_urls(&[&url]).build();
    for index in 2..=NAMESPACE {
        _ = server.add_namespace(&format!("urn:rival:{index}"));
    }
    for id in nodes.lines() {
        let node = VariableNode {
            requested_new_node_id: Some(id.parse()?),
            parent_node_id: ua::NodeId::ns0(OBJECTS),
            reference_type_id: ua::NodeId::ns0(ORGANIZES),
            browse_name: ua::QualifiedName::new(NAMESPACE, id),
            type_definition: ua::NodeId::ns0(BASE_DATA_VARIABLE_TYPE),
            attributes: ua::VariableAttributes::default(),
        };
        server.add_data_source_variable_node(node, Counter(0))?;
    }
    Ok(runner.run_until_interrupt()?)
}
