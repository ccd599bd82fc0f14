"""A study of one, for trying a recording out without setting up a trial."""

from moodwave.mqtt.accounts import Credential
from moodwave.ops.connections import Connections
from moodwave.trial.entities import Assignment, Device, Participant, Site, Study

STUDY = SITE = "sandbox"
PARTICIPANT = "sandbox-wearer"
DEVICE = "sandbox-device"


def sandbox_credential(connections: Connections) -> Credential:
    """Register the sandbox if it is new, and issue its device a fresh credential."""
    registry = connections.registry
    if registry.device(DEVICE) is None:
        registry.put_study(Study(id=STUDY, title="Sandbox"))
        registry.put_site(Site(id=SITE, study=STUDY, title="Sandbox"))
        registry.put_participant(Participant(id=PARTICIPANT, site=SITE))
        registry.put_device(Device(id=DEVICE, site=SITE))
        registry.assign(Assignment(device=DEVICE, participant=PARTICIPANT))
    return connections.accounts.issue_device(DEVICE)
