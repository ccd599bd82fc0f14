"""The pages. They only read: their forms and buttons call the JSON API."""

from . import account, alerts, contacts, coordination, devices, participant, study

ROUTERS = [
    module.router
    for module in (account, study, alerts, participant, devices, coordination, contacts)
]
