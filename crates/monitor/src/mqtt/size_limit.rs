//! Finds out how large a message the broker takes. MQTT 3.1.1 has no word for that: a broker just
//! ends the connection. So nothing follows a message that is larger than all before it until that is
//! acknowledged, and if the connection ends meanwhile twice in a row, its size counts as refused.

#[derive(Debug, Default)]
pub(crate) struct SizeLimit {
    /// The largest that has been acknowledged on this connection.
    taken: u64,
    /// The size that was on trial when the last connection ended.
    suspect: Option<u64>,
    refused: Option<u64>,
}

impl SizeLimit {
    /// The least size that is not sent.
    pub fn refused(&self) -> Option<u64> {
        self.refused
    }

    pub fn admits(&self, size: u64) -> bool {
        self.refused.is_none_or(|refused| size < refused)
    }

    pub fn is_on_trial(&self, size: u64) -> bool {
        size > self.taken
    }

    pub fn acknowledged(&mut self, size: u64) {
        self.taken = self.taken.max(size);
        // The last connection has ended for another reason then, such as new settings.
        if self.suspect.take_if(|suspect| *suspect <= size).is_some() {
            self.retry();
        }
    }

    /// `last` is the size of the last message that was under way.
    pub fn disconnected(&mut self, last: Option<u64>) {
        // A broker that has acknowledged nothing has another reason.
        match last.filter(|&size| self.taken > 0 && self.is_on_trial(size)) {
            Some(size) if self.suspect.take().is_some() => self.refused = Some(size),
            Some(size) => self.suspect = Some(size),
            // It may come back with other settings.
            None => *self = Self::default(),
        }
        self.taken = 0;
    }

    /// Gives the refused size one more trial.
    pub fn retry(&mut self) {
        self.suspect = self.refused.take();
    }
}
