"""Enters a simulated trial's sites, people and devices in a registry."""

from moodwave.simulation.trial import SimulatedTrial
from moodwave.storage.registry import Registry
from moodwave.trial.entities import Assignment, Device, Participant, Site, Study


def register_trial(trial: SimulatedTrial, registry: Registry) -> None:
    registry.put_study(Study(id=trial.study, title="Simulated trial"))
    for site in trial.sites:
        registry.put_site(Site(study=trial.study, **site._asdict()))
    for person in trial.people:
        participant = Participant(id=person.id, site=person.site, consented_at=trial.start)
        registry.put_participant(participant)
    for device in trial.devices:
        registry.put_device(Device(id=device.id, site=device.site, model=device.model))
        for wearer in device.wearers:
            registry.assign(Assignment(device=device.id, participant=wearer))
