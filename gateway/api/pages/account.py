"""Signing in, and one's own account."""

from fastapi import APIRouter, Request, Response

from ..access import Anyone
from ..rendering import render

router = APIRouter()


@router.get("/sign-in")
def sign_in_page(request: Request) -> Response:
    return render(request, "sign_in.html")


@router.get("/account")
def account_page(request: Request, caller: Anyone) -> Response:
    return render(request, "account.html")
