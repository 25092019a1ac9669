from collections.abc import Iterator

import pytest
from browser import Browser
from nacl.signing import SigningKey
from scenery import Scenery


@pytest.fixture(scope="session")
def chromium() -> Iterator[Browser]:
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture
def browser(chromium: Browser) -> Iterator[Browser]:
    """A wide, light window. The test fails if a script threw or the content policy blocked anything."""
    chromium.emulate(width=1280)
    yield chromium
    chromium.driver.get("about:blank")
    assert chromium.faults() == []


@pytest.fixture(scope="session")
def scenery() -> Scenery:
    return Scenery(SigningKey.generate())
