"""The pages. They only read: their forms and buttons call the JSON API."""

from . import account

ROUTERS = [each.router for each in (account,)]
