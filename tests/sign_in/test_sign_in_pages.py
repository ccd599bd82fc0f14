import pytest
from playwright.sync_api import expect

from tests.sign_in.staff import PASSWORD

pytestmark = pytest.mark.slow


def sign_out(page):
    page.goto("/account")
    page.get_by_role("button", name="Sign out").click()
    page.wait_for_url("**/sign-in")


def test_from_a_password_to_a_second_factor_and_on_to_the_institution(
    browse, installation, institution, configure, kim
):
    configure(require_second_factor=True)
    page = browse(installation, user=kim.name)
    expect(page.locator("#required")).to_contain_text("set up a second factor or connect")
    page.locator("#begin-app").get_by_label("Your password").fill(PASSWORD)
    page.get_by_role("button", name="Set up an authenticator app").click()
    expect(page.locator("#app-qr svg")).to_be_visible()
    kim.secret = page.locator("#app-secret").inner_text().replace(" ", "")
    page.get_by_label("Code that the app now shows").fill(kim.code())
    page.get_by_role("button", name="Turn it on").click()
    expect(page.locator("#secret")).to_be_visible()
    recovery_codes = page.locator("#secret textarea").input_value().split("\n")
    page.get_by_role("button", name="Done").click()
    expect(page.get_by_role("link", name="Overview")).to_be_visible()
    expect(page.locator("#second-factor")).to_contain_text("10 recovery codes left")

    sign_out(page)
    page.goto("/devices")
    page.get_by_label("Name").fill(kim.name)
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()
    page.get_by_label("Code from").fill("12345")
    page.get_by_role("button", name="Continue").click()
    expect(page.get_by_role("alert")).to_contain_text("neither six digits")
    page.get_by_label("Code from").fill(kim.code())
    page.get_by_role("button", name="Continue").dblclick()
    page.wait_for_url(f"{installation.http_url}/devices")
    assert [error.count("401") for error in page.errors] == [1, 1]
    page.errors.clear()

    page.goto("/account")
    page.locator("#connect").get_by_label("Your password").fill(PASSWORD)
    page.locator("#connect").get_by_label("Code from").fill(recovery_codes[-1])
    page.get_by_role("button", name="Connect my").click()
    page.get_by_label("Staff id").fill("s-1042")
    page.get_by_role("button", name="Log in").click()
    expect(page.locator("main")).to_contain_text("knows you as s-1042")
    sign_out(page)
    page.get_by_role("link", name="sign in through your institution").click()
    expect(page.get_by_role("link", name=kim.name)).to_be_visible()


def test_an_administrator_resets_a_second_factor_and_connects_a_user(
    browse, installation, institution, kim
):
    kim.enrol()
    page = browse(installation)
    page.on("dialog", lambda question: question.accept())
    page.goto("/set-up")
    row = page.locator("#users li", has_text=kim.name)
    row.get_by_role("button", name="Reset second factor").click()
    expect(row).to_contain_text("no second factor")
    page.get_by_text("Connect a user to the institution").click()
    page.locator("#connect-user select").select_option(kim.name)
    page.get_by_label("Their id at the institution").fill("s-2001")
    page.get_by_role("button", name="Connect", exact=True).click()
    expect(row).to_contain_text("through the institution")
    row.get_by_role("button", name="Disconnect").click()
    expect(row.get_by_role("button", name="Sign-in link")).to_be_visible()
