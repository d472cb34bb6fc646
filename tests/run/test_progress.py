from bayenv_core.jobs import Progress, note_progress


def test_parts_add_up_and_the_pace_gives_the_time_left(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYENV_RUN", str(tmp_path))
    progress = Progress(tmp_path)
    note_progress("Scanning", 0, 300, 1000)
    assert progress.lines(now=0) == ["Scanning: 30% done."]
    note_progress("Scanning", 0, 350, 1000)
    note_progress("Scanning", 1, 50, 1000)
    assert progress.lines(now=60) == ["Scanning: 40% done, about 6 min left."]
    note_progress("Scanning", 1, 650, 1000)
    assert progress.lines(now=90) == []
