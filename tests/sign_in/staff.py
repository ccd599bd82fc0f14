"""A member of staff, with as many browsers as they need."""

PASSWORD = "correct horse battery"
SESSION = "/api/v1/session"
FACTOR = f"{SESSION}/second-factor"


def keep_csrf(client, answer):
    if answer.is_success:
        client.headers["X-CSRF-Token"] = answer.json()["csrf_token"]
    return answer


class Staff:
    def __init__(self, name, users, open_client, clock):
        self.name, self._users, self.open_client, self._clock = name, users, open_client, clock

    @property
    def user(self):
        return self._users.find(self.name)

    def link(self):
        return self._users.link(self.user, "").partition("#")[2]

    def script(self):
        return self.open_client(self.name)

    def attempt(self, client=None, **proof):
        """With the right password, unless there is a link."""
        client = client or self.open_client()
        first = {} if "link" in proof else {"user": self.name, "password": PASSWORD}
        return keep_csrf(client, client.post(SESSION, json=first | proof))

    def browser(self, **proof):
        self.attempt(client := self.open_client(), **proof).raise_for_status()
        return client

    def code(self):
        return self._clock.next_code(self.secret)

    def enrol(self, client=None, **proof):
        """Set up an authenticator app, and return the browser."""
        client = client or self.browser()
        begun = client.post(FACTOR, json={"current": PASSWORD, **proof}).raise_for_status().json()
        self.secret = begun["secret"]
        done = client.put(FACTOR, json={"set_up": begun["set_up"], "code": self.code()})
        self.recovery_codes = keep_csrf(client, done).raise_for_status().json()["recovery_codes"]
        return client
