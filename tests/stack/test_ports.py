import subprocess
import sys

from moodwave.stack import ports


def test_another_process_passes_over_a_port_that_is_chosen_but_not_yet_bound():
    chosen = ports.free_port()
    other = f"""
import secrets
from moodwave.stack import ports
draws, draw = [{chosen}], secrets.choice
secrets.choice = lambda among: draws.pop() if draws else draw(among)
print(ports.free_port())
"""
    assert int(subprocess.check_output([sys.executable, "-c", other])) != chosen
    assert ports.can_bind("127.0.0.1", chosen)
