"""The player page."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from moodwave.events.music import ADJUSTMENT_S, STIMULUS_S

from ..access import Contributor
from ..rendering import render

pages = APIRouter()


@pages.get("/participants/{participant}/music")
def player_page(request: Request, caller: Contributor, participant: str) -> HTMLResponse:
    who = caller.participant(participant)
    return render(request, "player.html", who=who, stimulus_s=STIMULUS_S, adjustment_s=ADJUSTMENT_S)
