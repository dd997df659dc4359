//! GSDML, the description of a device for engineering tools: [`files`] writes ours, and [`read`]
//! imports any vendor's.

mod description;
mod numbers;
mod read;
mod write;

pub use description::{
    AccessPoint, ChannelDiagItem, Description, ItemRef, MatchedItems, ModuleItem, SubmoduleItem,
    merge,
};
pub use numbers::Numbers;
pub use read::{Error, MAX_SIZE, identify, read};
pub use write::{File, files};
