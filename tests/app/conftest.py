import json

import news
import pytest

from mixgram.cli import run


@pytest.fixture
def mixgram_command(capsys, tmp_path, monkeypatch):
    """Runs a command line in a folder that holds train.jsonl, dev.jsonl and test.jsonl."""
    monkeypatch.chdir(tmp_path)
    for seed, (name, count) in enumerate({"train": 80, "dev": 20, "test": 20}.items()):
        lines = (json.dumps(record) + "\n" for record in news.documents(count, seed))
        (tmp_path / f"{name}.jsonl").write_text("".join(lines))

    def command(line, status=0):
        with pytest.raises(SystemExit) as stopped:
            run(line.split())
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        if status:
            assert not printed.out
            return printed.err
        return json.loads(printed.out) if "--json" in line else printed.out

    return command
