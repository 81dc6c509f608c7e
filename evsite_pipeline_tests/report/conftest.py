import re

import pytest

from evsite_pipeline_tests.report.studies import LINE, published


@pytest.fixture(scope="session")
def line(tmp_path_factory):
    return published(LINE, tmp_path_factory.mktemp("line"))


@pytest.fixture(scope="session")
def demo(demo_home):
    return published("demo", demo_home.parent)


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails if the page logs an error or asks the network for anything."""
    context = browser.new_context(viewport={"width": 1280, "height": 900}, offline=True)
    faults = []
    context.route(re.compile("^(?!file:)"), lambda route: (faults.append(route.request.url), route.abort()))

    def open_report(study):
        page = context.new_page()
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.goto(study.report.as_uri())
        page.locator("body.ready").wait_for()
        return page

    yield open_report
    context.close()
    assert faults == []
