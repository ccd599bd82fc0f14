"""Who is told of each site's alerts."""

from fastapi import APIRouter, Request, Response

from moodwave.storage import contacts

from ..access import Coordinator
from ..rendering import render

router = APIRouter()


@router.get("/contacts")
def contacts_page(request: Request, caller: Coordinator, site: str = "") -> Response:
    database, settings = caller.connections.database, caller.connections.settings
    return render(
        request,
        "contacts.html",
        sites=[(at, contacts.of_site(database, at.id)) for at in caller.sites(site or None)],
        has_mail_server=bool(settings.smtp_host),
        has_public_url=bool(settings.public_url),
    )
