//! A blocking OPC UA client without security, which costs as little as one can. With a library's
//! client, that client would be what is measured.

use std::io::{BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::Duration;

use opcua::types::*;
use pnrt_bench::Result;

use crate::harness::Harness;

const POLICY: &str = "http://opcfoundation.org/UA/SecurityPolicy#None";
const CHUNK: usize = 65_535;
/// Of a chunk: type and size, channel, token, sequence number and request id.
const HEADERS: usize = 24;
const PUBLISH_REQUESTS: usize = 8;

pub struct Client {
    stream: BufReader<TcpStream>,
    context: ContextOwned,
    token: ChannelSecurityToken,
    session: NodeId,
    sequence: u32,
    /// Publish requests that wait in the server.
    publishing: usize,
    acknowledgements: Vec<SubscriptionAcknowledgement>,
}

impl Client {
    /// Opens an anonymous session on a port of the device's loopback.
    pub fn connect(harness: &Harness, port: u16) -> Result<Self> {
        let stream = harness.on_device(|| TcpStream::connect((Ipv4Addr::LOCALHOST, port)))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(30)))?;
        let options = DecodingOptions { max_array_length: 1 << 20, ..DecodingOptions::default() };
        let mut this = Self {
            stream: BufReader::with_capacity(CHUNK, stream),
            context: ContextOwned::new_default(NamespaceMap::new(), options),
            token: ChannelSecurityToken::default(),
            session: NodeId::null(),
            sequence: 1,
            publishing: 0,
            acknowledgements: Vec::new(),
        };
        let url = format!("opc.tcp://127.0.0.1:{port}");
        this.open_channel(&url)?;
        this.open_session(&url)?;
        Ok(this)
    }

    fn open_channel(&mut self, url: &str) -> Result<()> {
        let size = CHUNK as u32;
        self.write_chunk(
            b"HELF",
            &[&words([0, size, size, 0, 0, url.len() as u32]), url.as_bytes()],
        )?;
        self.read_chunk(&mut Vec::new(), 8)?;

        let request = self.encode(&OpenSecureChannelRequest {
            request_header: self.header(),
            security_mode: MessageSecurityMode::None,
            requested_lifetime: u32::MAX,
            ..Default::default()
        })?;
        // No certificates; then sequence number and request id.
        let (head, tail) = (words([0, POLICY.len() as u32]), words([u32::MAX, u32::MAX, 1, 1]));
        self.write_chunk(b"OPNF", &[&head, POLICY.as_bytes(), &tail, &request])?;
        let mut body = Vec::new();
        self.read_chunk(&mut body, 8 + head.len() + POLICY.len() + tail.len())?;
        self.token = self.decode::<OpenSecureChannelResponse>(&body)?.security_token;
        Ok(())
    }

    fn open_session(&mut self, url: &str) -> Result<()> {
        let created: CreateSessionResponse = self.call(&CreateSessionRequest {
            request_header: self.header(),
            endpoint_url: url.into(),
            client_nonce: vec![1; 32].into(),
            requested_session_timeout: 60_000.0,
            ..Default::default()
        })?;
        self.session = created.authentication_token;
        let endpoints = created.server_endpoints.into_iter().flatten();
        let policy = endpoints
            .filter(|endpoint| endpoint.security_mode == MessageSecurityMode::None)
            .flat_map(|endpoint| endpoint.user_identity_tokens.unwrap_or_default())
            .find(|policy| policy.token_type == UserTokenType::Anonymous);
        let token =
            AnonymousIdentityToken { policy_id: policy.ok_or("no anonymous login")?.policy_id };
        let _: ActivateSessionResponse = self.call(&ActivateSessionRequest {
            request_header: self.header(),
            user_identity_token: ExtensionObject::from_message(token),
            ..Default::default()
        })?;
        Ok(())
    }

    /// A Read of `nodes` for [`Self::read`], encoded once.
    pub fn prepare_read(&self, nodes: &[NodeId]) -> Result<Vec<u8>> {
        self.encode(&ReadRequest {
            request_header: self.header(),
            max_age: 0.0,
            timestamps_to_return: TimestampsToReturn::Source,
            nodes_to_read: Some(nodes.iter().map(ReadValueId::from).collect()),
        })
    }

    /// Fails unless all values are good.
    pub fn read(&mut self, request: &[u8]) -> Result<usize> {
        self.send(request)?;
        let values = self.receive::<ReadResponse>()?.results.unwrap_or_default();
        check(values.iter().map(DataValue::status)).map(|()| values.len())
    }

    /// Subscribes to the values of `nodes`, and gives the publishing interval that it has got.
    /// Intervals are in milliseconds.
    pub fn subscribe(&mut self, nodes: &[NodeId], publishing: f64, sampling: f64) -> Result<f64> {
        let created: CreateSubscriptionResponse = self.call(&CreateSubscriptionRequest {
            request_header: self.header(),
            requested_publishing_interval: publishing,
            requested_lifetime_count: 9000,
            requested_max_keep_alive_count: 10,
            publishing_enabled: true,
            ..Default::default()
        })?;
        // Room for all cycles of an interval, where each is sampled.
        let queue_size = if sampling > 0.0 { 100 } else { 1000 };
        let parameters = MonitoringParameters {
            sampling_interval: sampling,
            queue_size,
            discard_oldest: true,
            ..Default::default()
        };
        let item = |node: &NodeId| {
            MonitoredItemCreateRequest::new(
                node.into(),
                MonitoringMode::Reporting,
                parameters.clone(),
            )
        };
        let items: CreateMonitoredItemsResponse = self.call(&CreateMonitoredItemsRequest {
            request_header: self.header(),
            subscription_id: created.subscription_id,
            timestamps_to_return: TimestampsToReturn::Source,
            items_to_create: Some(nodes.iter().map(item).collect()),
        })?;
        check(items.results.iter().flatten().map(|item| item.status_code))?;
        Ok(created.revised_publishing_interval)
    }

    /// The values of the next message. From the first call on, no other request may be made.
    pub fn publish(&mut self) -> Result<Vec<MonitoredItemNotification>> {
        while self.publishing < PUBLISH_REQUESTS {
            let subscription_acknowledgements = Some(std::mem::take(&mut self.acknowledgements));
            let request =
                PublishRequest { request_header: self.header(), subscription_acknowledgements };
            self.send(&self.encode(&request)?)?;
            self.publishing += 1;
        }
        let PublishResponse { subscription_id, notification_message: message, .. } =
            self.receive()?;
        self.publishing -= 1;
        let Some(data) = message.notification_data.and_then(|data| data.into_iter().next()) else {
            return Ok(Vec::new());
        };
        let sequence_number = message.sequence_number;
        self.acknowledgements
            .push(SubscriptionAcknowledgement { subscription_id, sequence_number });
        let changes =
            data.into_inner_as::<DataChangeNotification>().ok_or("a subscription has ended")?;
        Ok(changes.monitored_items.unwrap_or_default())
    }

    /// Ends the session with its subscriptions.
    pub fn close(mut self) -> Result<()> {
        let request =
            CloseSessionRequest { request_header: self.header(), delete_subscriptions: true };
        self.send(&self.encode(&request)?)?;
        // The answers to Publish requests may come first.
        let closed = NodeId::from(CloseSessionResponse::default().type_id());
        while NodeId::decode(&mut &*self.message()?, &self.context.context())? != closed {}
        Ok(())
    }

    fn header(&self) -> RequestHeader {
        RequestHeader { timeout_hint: 0, ..RequestHeader::new(&self.session, &DateTime::now(), 1) }
    }

    fn call<T: BinaryDecodable>(
        &mut self,
        request: &(impl MessageInfo + BinaryEncodable),
    ) -> Result<T> {
        self.send(&self.encode(request)?)?;
        self.receive()
    }

    fn encode(&self, request: &(impl MessageInfo + BinaryEncodable)) -> Result<Vec<u8>> {
        let (mut bytes, context) = (Vec::new(), self.context.context());
        NodeId::from(request.type_id()).encode(&mut bytes, &context)?;
        request.encode(&mut bytes, &context)?;
        Ok(bytes)
    }

    fn decode<T: BinaryDecodable>(&self, mut bytes: &[u8]) -> Result<T> {
        let context = self.context.context();
        NodeId::decode(&mut bytes, &context)?;
        check([ResponseHeader::decode(&mut { bytes }, &context)?.service_result])?;
        Ok(T::decode(&mut bytes, &context)?)
    }

    fn send(&mut self, message: &[u8]) -> Result<()> {
        let (request, mut parts) = (self.sequence + 1, message.chunks(CHUNK - HEADERS).peekable());
        while let Some(part) = parts.next() {
            self.sequence += 1;
            let head = words([self.token.channel_id, self.token.token_id, self.sequence, request]);
            self.write_chunk(
                if parts.peek().is_some() { b"MSGC" } else { b"MSGF" },
                &[&head, part],
            )?;
        }
        Ok(())
    }

    fn receive<T: BinaryDecodable>(&mut self) -> Result<T> {
        let message = self.message()?;
        self.decode(&message)
    }

    fn message(&mut self) -> Result<Vec<u8>> {
        let mut message = Vec::new();
        while !self.read_chunk(&mut message, HEADERS)? {}
        Ok(message)
    }

    fn write_chunk(&mut self, kind: &[u8; 4], parts: &[&[u8]]) -> Result<()> {
        let size = 8 + parts.iter().map(|part| part.len() as u32).sum::<u32>();
        let chunk = [&[kind, &size.to_le_bytes()[..]], parts].concat().concat();
        Ok(self.stream.get_mut().write_all(&chunk)?)
    }

    /// Adds a chunk without its `headers` to `message`, and says whether it was the last.
    fn read_chunk(&mut self, message: &mut Vec<u8>, headers: usize) -> Result<bool> {
        let mut head = vec![0; headers];
        self.stream.read_exact(&mut head[..8])?;
        if head.starts_with(b"ERR") {
            return Err("an OPC UA server has ended the connection with an error".into());
        }
        self.stream.read_exact(&mut head[8..])?;
        let size = u32::from_le_bytes([head[4], head[5], head[6], head[7]]) as usize;
        let start = message.len();
        message.resize(start + size.saturating_sub(headers), 0);
        self.stream.read_exact(&mut message[start..])?;
        Ok(head[3] == b'F')
    }
}

fn words<const N: usize>(words: [u32; N]) -> Vec<u8> {
    words.map(u32::to_le_bytes).concat()
}

fn check(statuses: impl IntoIterator<Item = StatusCode>) -> Result<()> {
    let bad = statuses.into_iter().find(StatusCode::is_bad);
    bad.map_or(Ok(()), |status| Err(format!("an OPC UA server has answered {status}").into()))
}
