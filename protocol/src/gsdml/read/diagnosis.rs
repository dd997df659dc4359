//! The ChannelDiagList.

use super::xml::{Node, integer};
use super::{Reader, Result};
use crate::gsdml::ChannelDiagItem;

impl Reader<'_> {
    pub(super) fn diagnoses(&self, items: Vec<&Node>) -> Result<Vec<ChannelDiagItem>> {
        let lists = self.each(items, |item| {
            let (api, error_type) =
                (item.optional("API", integer)?, item.required("ErrorType", integer)?);
            let text = |node: &Node, extended_type| {
                let (name, help) = (self.text_at(node, "Name"), self.text_at(node, "Help"));
                let api = node.optional("API", integer)?.or(api);
                Ok(ChannelDiagItem { api, error_type, extended_type, name, help })
            };
            // An error type of the standard is listed for its extended types only.
            let own = item.first("Name").map(|_| text(item, None)).transpose()?;
            let extended = self.each(item.all("ExtChannelDiagList/*"), |node| {
                text(node, Some(node.required("ErrorType", integer)?))
            })?;
            Ok(own.into_iter().chain(extended))
        })?;
        Ok(lists.into_iter().flatten().collect())
    }
}
