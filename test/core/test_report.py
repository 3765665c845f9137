import pytest
from helpers import small

from stl_mpc_core import load_scenario, run

NAME, ESCAPE = "<b>x</b>", "</script><script>document.title='escaped'</script>"


@pytest.mark.slow
def test_the_report_replays_a_run_and_shows_names_as_text(browser, tmp_path):
    from selenium.webdriver import Keys
    from selenium.webdriver.support.wait import WebDriverWait

    tasks = {NAME: "eventually[0,9] a in left", ESCAPE: "eventually[0,9] a in right"}
    run(
        load_scenario(small(tasks=tasks, simulation={"steps": 30, "stalls": {"a": 14}})),
        out=tmp_path,
    )
    browser.get((tmp_path / "report.html").as_uri())

    def element(selector):
        return browser.find_element("css selector", selector)

    def picture():
        return browser.execute_script("return document.getElementById('map').toDataURL()")

    assert "tasks violated" in element("h1").text and "has stalled" in element("#events").text
    assert NAME in element("#tasks").text and ESCAPE in element("#tasks").text
    assert not browser.find_elements("css selector", "b")
    before = picture()
    element("#slider").send_keys(Keys.ARROW_RIGHT * 4)
    assert element("#clock").text == "2.00 s, tick 4" and picture() != before
    element("[data-save=map]").click()
    WebDriverWait(browser, 20).until(lambda _: (tmp_path / "scenario-map.png").exists())
    assert element("#timeline").is_displayed()
    browser.execute_script("document.querySelector('#events tr').scrollIntoView({block: 'end'})")
    element("#events tr").click()
    assert (
        browser.execute_script("return document.getElementById('map').getBoundingClientRect().top")
        >= 0
    )
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_the_plot_draws_each_path_and_task():
    result = run(load_scenario(small()))
    plan, chart = result.plot().axes
    assert plan.lines[0].get_xdata()[-1] == result.trace.states["a"][-1, 0]
    assert {text.get_text() for text in chart.get_legend().get_texts()} == {"left", "right"}


def test_a_run_lists_each_stop_and_who_answered_each_call_how_early():
    keys = small(signals={"alarm": {}}, simulation={"steps": 60, "signals": {"alarm": [10, 11]}})
    keys["tasks"] = {"answer": "alarm -> eventually[0,20] a in right"}
    result = run(load_scenario(keys))
    arrives = int((result.trace.position("a")[:, 0] >= 4).argmax())
    (call,) = result.calls
    assert (call.asked, call.ended, call.spare, call.robots) == (10, arrives, 30 - arrives, ("a",))
    assert result.stays["a"][0][:2] == ("right", arrives) and result.stays["a"][0].kind == "call"
