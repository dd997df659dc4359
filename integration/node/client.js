// node-opcua under the control of second_client.py. Each line of the standard input names a command
// with its arguments in JSON, and gets one line of JSON that starts with "= ".
"use strict";
const readline = require("node:readline");
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

let client, session, alarms;

const shown = ({ statusCode, value: { value } }) => ({
  status: statusCode.name,
  value,
  // What it makes of a structure that it cannot decode.
  opaque: [value].flat().some((it) => it?.constructor.name === "OpaqueStructure"),
});

const commands = {
  async connect(url, folder, userName, password) {
    client = ua.OPCUAClient.create({
      applicationName: "second",
      securityMode: ua.MessageSecurityMode.SignAndEncrypt,
      securityPolicy: ua.SecurityPolicy.Aes256_Sha256_RsaPss,
      endpointMustExist: false,
      connectionStrategy: { maxRetry: 0 },
      clientCertificateManager: new OPCUACertificateManager({
        rootFolder: folder,
        automaticallyAcceptUnknownCertificate: true,
      }),
    });
    await client.connect(url);
    session = await client.createSession({ type: ua.UserTokenType.UserName, userName, password });
    return ua.MessageSecurityMode[client.endpoint.securityMode];
  },

  // The class of each node below `root`, by its id.
  async browse(root) {
    const found = {};
    for (let level = [root]; level.length > 0; ) {
      const requests = level.splice(0, 100).map((nodeId) => ({
        nodeId,
        referenceTypeId: "HierarchicalReferences",
        includeSubtypes: true,
        resultMask: 63,
      }));
      for (const result of await ua.browseAll(session, requests)) {
        for (const { nodeId, nodeClass } of result.references) {
          if (!(nodeId in found)) level.push(nodeId.toString());
          found[nodeId] = ua.NodeClass[nodeClass];
        }
      }
    }
    return found;
  },

  async read(...ids) {
    const attributeId = ua.AttributeIds.Value;
    return (await session.read(ids.map((nodeId) => ({ nodeId, attributeId })))).map(shown);
  },

  // The first `count` values of a subscription.
  async watch(nodeId, count) {
    const subscription = await session.createSubscription2({
      requestedPublishingInterval: 50,
      publishingEnabled: true,
    });
    const options = { samplingInterval: 20, queueSize: 10 };
    const item = ua.ClientMonitoredItem.create(subscription, { nodeId }, options);
    const seen = [];
    await new Promise((done) => item.on("changed", (v) => seen.push(shown(v)) >= count && done()));
    await subscription.terminate();
    return seen;
  },

  async call(objectId, methodId, ...texts) {
    const inputArguments = texts.map((value) => ({ dataType: ua.DataType.String, value }));
    const { statusCode, outputArguments } = await session.call({ objectId, methodId, inputArguments });
    return [statusCode.name, ...(outputArguments ?? []).map((output) => output.value)];
  },

  // What node-opcua's alarm client has in its list.
  async alarms() {
    alarms ??= await ua.installAlarmMonitoring(session);
    return alarms.alarms().map(({ conditionId, fields }) => ({
      condition: conditionId.toString(),
      message: fields.message.value.text,
      active: fields.activeState.id.value,
      acked: fields.ackedState.id.value,
      retain: fields.retain.value,
    }));
  },

  async acknowledge(condition, comment) {
    const alarm = alarms.alarms().find(({ conditionId }) => conditionId.toString() === condition);
    return (await alarm.acknowledge(session, comment)).name;
  },
};

async function main() {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [name, ...values] = JSON.parse(line);
    const answer = await commands[name](...values).then(
      (result) => ({ result }),
      (error) => ({ error: error.message }),
    );
    console.log(`= ${JSON.stringify(answer)}`);
  }
  await session?.close();
  await client?.disconnect();
  process.exit(0);
}

main();
