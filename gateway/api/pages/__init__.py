"""The pages. They only read: their forms and buttons call the JSON API."""

from . import account, coordination, devices, participant, study

ROUTERS = [each.router for each in (account, study, participant, devices, coordination)]
