import io

from rich.console import Console

from bayenv_core.run.display import LiveScreen, PlainScreen, Stage, Stages


def test_a_file_of_rules_is_a_stage_and_the_checkpoint_adds_chunks():
    stages = Stages()

    def tell(event, **facts):
        stages.note({"event": event, **facts})
        return [(stage.title, stage.done, stage.total, bool(stage.running)) for stage in stages.shown]

    tell("RUN_INFO", stats={"counts": 1, "merge": 1, "all": 1, "total": 3})
    begun = tell("JOB_INFO", jobid=1, rule_name="counts", output=["work/study/counts"])
    assert begun == [("Allele counts", 0, 1, True), ("Scan", 0, 1, False)]
    assert stages.unfinished == {1: ["work/study/counts"]}
    tell("JOB_FINISHED", job_id=1)
    assert tell("PROGRESS", total=7) == [("Allele counts", 1, 1, False), ("Scan", 0, 5, False)]
    assert not stages.unfinished


def test_a_pipe_gets_each_stage_once_and_ever_rarer_news():
    stream = io.StringIO()
    screen = PlainScreen(stream, now=0)
    for now in range(3600):
        screen.update([Stage("Scan", 2, 2, 75.0), Stage("Report", 1)], ["Half."], now)
    assert stream.getvalue().splitlines() == ["Scan: done in 1:15.", *["Half."] * 9]


def test_a_terminal_gets_bars_and_names_stay_text():
    stream = io.StringIO()
    screen = LiveScreen(Console(file=stream, force_terminal=True, width=80, _environ={"TERM": "xterm"}))
    screen.update([Stage("Scan", 4, 1, 4000.0)], ["Scanning [bold]: 30% done."], now=4010.0)
    screen.say("Warning: [/pop] :smile:")
    screen.close()
    for part in ("━", "1/4", "1:06:40", "Scanning [bold]: 30% done.", "Warning: [/pop] :smile:"):
        assert part in stream.getvalue()
