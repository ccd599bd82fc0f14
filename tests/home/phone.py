"""A participant's phone, which reaches a whole installation through a cable that can be cut."""

import io
import os
from pathlib import Path

import zxingcpp
from axe_playwright_python.sync_playwright import Axe
from PIL import Image
from playwright.sync_api import expect

from moodwave.archive import open_archive
from moodwave.archive.archive import Selection
from moodwave.archive.recordings import find_recordings, read_recording
from moodwave.ops.protocols import set_protocol
from moodwave.ops.trial import Trial
from moodwave.trial import requests
from tests.gateway.api.desk import days_ago
from tests.home.emulation import Peripheral
from tests.support.browser import PATIENCE_MS, PHONE
from tests.support.stacks import enrol, wait_for

PICTURES = os.environ.get("MOODWAVE_TEST_PICTURES")
_LISTEN = """
  window.notes = [];
  const sound = OscillatorNode.prototype.start;
  OscillatorNode.prototype.start = function (when) {
    notes.push(this.frequency.value);
    sound.call(this, when);
  };
  navigator.wakeLock.request = async () => {
    window.awake = (window.awake ?? 0) + 1;
    return { release: () => awake-- };
  };
"""
_ENGLISH = """() => {
  const names = /Moodwave|Muse|MindWave|Polar|Athena|iPhone|(TP|AF)\\d+/g;
  const found = [document.title], walker = document.createTreeWalker(document.body);
  while (walker.nextNode()) {
    const node = walker.currentNode, holder = node.attributes ? node : node.parentElement;
    if (holder.closest("script, [translate=no], [lang]:not([lang=zh])")) continue;
    const spoken = ["aria-label", "placeholder", "title", "data-empty", "data-done", "data-saved"];
    found.push(...(node.attributes ? spoken.map((name) => node.getAttribute(name)) : [node.data]));
  }
  return found.filter((text) => /[A-Za-z]{2}/.test(text?.replace(names, "") ?? ""));
}"""


class Phone:
    """Its owner has consented, has no kit, and follows `protocol`."""

    def __init__(self, stack, chromium, cable, protocol, locale="en-GB"):
        self.stack, self.cable, self.sensor = stack, cable, None
        study = enrol(stack, participants=0)
        self.site, self.who = study.site, f"{study.site}-p"
        trial = Trial(stack.connections.store, stack.connections.registry, "test")
        set_protocol(trial, study.study, protocol, None)
        consent = f"{days_ago(9):%F}"
        trial.enrol(requests.NewParticipant(id=self.who, site=self.site, consented_at=consent))
        options = {"base_url": cable.url, "viewport": PHONE, "locale": locale, "is_mobile": True}
        self.page, self.errors = chromium.new_context(**options).new_page(), []
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.context.add_init_script(_LISTEN)
        self.page.on("dialog", lambda dialog: dialog.accept())
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._on_console)

    def _on_console(self, said):
        if said.type == "error" and "Failed to load resource" not in said.text:
            self.errors.append(said.text)

    def scan(self, coordinator):
        """Read the code off the coordinator's screen, and wait until the pages work offline."""
        coordinator.goto(f"{self.cable.url}/participants/{self.who}")
        coordinator.get_by_text("Status, consent and data").click()
        coordinator.get_by_role("button", name="Show a sign-in code").click()
        picture = Image.open(io.BytesIO(coordinator.locator("#invitation .qr").screenshot()))
        self.page.goto(zxingcpp.read_barcode(picture).text)
        expect(self.page.locator("html[data-copied]")).to_be_attached()

    def near(self, name, service, characteristics):
        self.sensor = Peripheral(self.page, name, service, characteristics)
        return self.sensor

    def tap(self, name):
        self.page.get_by_role("button", name=name).or_(
            self.page.get_by_role("link", name=name)
        ).first.click()

    def wait_until(self, script):
        wait_for(lambda: self.page.evaluate(script), what=script)

    def wait_until_kept(self):
        """A packet takes a moment to reach the browser's database."""
        script = "import('/static/own/storage.js').then(({ transact }) => transact(() => {}))"
        for _ in range(2):
            self.page.evaluate(script)

    def archived(self, kind):
        """Each recording's chunks, once the phone and the bus have passed everything on."""
        expect(self.page.locator("#outbox")).to_have_attribute("data-state", "empty")
        wait_for(lambda: not self.stack.lag()["archive"], what="the archive to catch up")
        archive = open_archive(self.stack.connections.context())
        found = find_recordings(archive, kind, Selection([self.site]))
        assert {stored.participant for stored in found} == {self.who}
        return [list(read_recording(archive, kind, stored)) for stored in found]

    def inspect(self, name):
        """It fits, axe finds nothing, and in Chinese no English is left."""
        page, language = self.page, self.page.locator("html").get_attribute("lang")
        if PICTURES:
            page.screenshot(path=Path(PICTURES, f"{language}-{name}.png"), full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], name
        results = Axe().run(page)
        assert not results.violations_count, f"{name}: {results.generate_report()}"
        if language == "zh":
            assert page.evaluate(_ENGLISH) == [], name

    def close(self):
        if self.sensor:
            self.sensor.close()
        self.page.context.close()
