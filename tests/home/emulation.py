"""Sensors for Chromium: its own Bluetooth emulation, and a stand-in for a serial port."""

import base64
from collections import defaultdict, deque

HEART_RATE, MEASUREMENT, MUSE, NOTIFYING = (
    f"0000{short}-0000-1000-8000-00805f9b34fb" for short in ("180d", "2a37", "fe8d", "2902")
)
MUSE_CONTROL, *MUSE_ELECTRODES, ATHENA = (
    f"273e00{number}-4c4d-454d-96be-f03bac821358" for number in ("01", "03", "04", "05", "06", "13")
)
POLAR, POLAR_CONTROL, POLAR_DATA = (f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in range(3))
_ADDRESS = "09:09:09:09:09:09"

# The emulation cannot notify, but a read fires the same event. So the test reads for the sensor.
_NOTE_SUBSCRIPTIONS = """
  window.subscribed = {};
  const { prototype } = window.BluetoothRemoteGATTCharacteristic ?? class {};
  const start = prototype.startNotifications;
  prototype.startNotifications = async function () {
    return (subscribed[this.uuid] = await start.call(this));
  };
"""
_READ = "async (uuids) => { for (const uuid of uuids) await subscribed[uuid].readValue(); }"

# Chromium emulates no serial port, and offers only those that the system lists.
SERIAL_PORT = """
  const port = {
    async open(options) {
      window.opened = options;
      this.readable = new ReadableStream({ start: (controller) => (window.line = controller) });
    },
    async close() {},
  };
  navigator.serial.requestPort = async () => port;
  window.sendSerial = (text) => line.enqueue(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)));
"""


class Peripheral:
    """One service, which the page's chooser picks. `written` is what the page has sent to it."""

    def __init__(self, page, name, service, characteristics):
        self.page, self.written, self.connections = page, [], 0
        self._waiting, self._uuids = defaultdict(deque), {}
        self._session = page.context.browser.new_browser_cdp_session()
        self._name, self._service, self._characteristics = name, service, characteristics
        self._session.on("BluetoothEmulation.gattOperationReceived", self._on_gatt)
        self._session.on("BluetoothEmulation.characteristicOperationReceived", self._on_operation)
        page.context.add_init_script(_NOTE_SUBSCRIPTIONS)
        self.switch_on()
        self._chooser, self._answered = page.context.new_cdp_session(page), set()
        self._chooser.on("DeviceAccess.deviceRequestPrompted", self._on_prompt)
        self._chooser.send("DeviceAccess.enable")

    def switch_on(self):
        """Again after a page that used it has gone, since the emulation goes with that."""
        self._command("disable")
        self._command("enable", state="powered-on", leSupported=True)
        known = {"name": self._name, "manufacturerData": [], "knownServiceUuids": [self._service]}
        self._command("simulatePreconnectedPeripheral", address=_ADDRESS, **known)
        self.connections = 0
        self._add_service()

    def notify(self, packets):
        """Each is a characteristic and its bytes."""
        for uuid, data in packets:
            self._waiting[uuid].append(data)
        self.page.evaluate(_READ, [uuid for uuid, _ in packets])

    def drop_out(self):
        self._command("simulateGATTDisconnection", address=_ADDRESS)

    def _add_service(self):
        self._uuids.clear()
        service = self._command("addService", address=_ADDRESS, serviceUuid=self._service)
        for uuid in self._characteristics:
            can = {"properties": {"read": True, "write": True, "notify": True}}
            added = self._command("addCharacteristic", characteristicUuid=uuid, **service, **can)
            self._command("addDescriptor", descriptorUuid=NOTIFYING, **added)
            self._uuids[added["characteristicId"]] = uuid

    def _on_prompt(self, prompt):
        if prompt["devices"] and prompt["id"] not in self._answered:
            self._answered.add(prompt["id"])
            chosen = {"id": prompt["id"], "deviceId": prompt["devices"][0]["id"]}
            self._chooser.send("DeviceAccess.selectPrompt", chosen)

    def _on_gatt(self, operation):
        if operation["type"] == "connection":
            self.connections += 1
        elif self.connections > 1:  # a disconnection takes the services away
            self._add_service()
        self._command("simulateGATTOperationResponse", code=0, **operation)

    def _on_operation(self, operation):
        answer = {name: operation[name] for name in ("characteristicId", "type")}
        if operation["type"] == "read":
            waiting = self._waiting[self._uuids[operation["characteristicId"]]]
            answer["data"] = base64.b64encode(waiting.popleft()).decode()
        elif operation["type"] == "write":
            self.written.append(base64.b64decode(operation["data"]))
        self._command("simulateCharacteristicOperationResponse", code=0, **answer)

    def _command(self, name, /, **parameters):
        return self._session.send(f"BluetoothEmulation.{name}", parameters)

    def close(self):
        self._command("disable")
        self._session.detach()
