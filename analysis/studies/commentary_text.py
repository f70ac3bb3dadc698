"""Generated commentary for real baseball games, of which only the plays are on record."""

import re
import tomllib
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from random import Random
from string import Template
from typing import Any, NamedTuple

from mixgram.data.io.files import PathLike
from mixgram.data.io.records import Record, records_of
from mixgram.runtime.display import plural
from mixgram.runtime.errors import InputError, quoted

PARTS = ("train", "dev", "test")
_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_INNINGS = re.findall(
    r"\w+",
    "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth "
    "fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth twentieth",
)
_STRIKES = ("called_strike", "swinging_strike", "foul", "foul_tip", "foul_bunt", "foul_error")
_PITCHES = ("ball", *_STRIKES)  # those after which the batter stays at the plate
_BETWEEN_PITCHES = re.compile("stolen|steal|indiff|wild|passed|balk|runner|pickoff")
_WITHOUT_OUTS = re.compile("single|double$|triple$|error|walk")
_LIMITS = {
    "inning": (1, 49),
    "outs": (0, 2),
    "balls": (0, 3),
    "strikes": (0, 2),
    "outs_made": (0, 3),
}
_CHOICE = re.compile(r"\(([^()]*)\)")
_SCORE = re.compile(r"\$(half|inning|outs|standing|balls|strikes|count|before)")
_FEWEST_TO_WITHHOLD, _TRIES = 6, 30
#: How often the commentator says each thing, when there is occasion to.
HABITS = {
    "chatter": 0.3,
    "recap": 0.05,
    "new_half": 0.8,
    "new_batter": 0.7,
    "windup": 0.3,
    "count": 0.5,
    "outs": 0.6,
    "side_retired": 0.8,
}


class Situation(NamedTuple):
    """The state of a baseball game between plays. `half` is "top" or "bottom"."""

    inning: int
    half: str
    outs: int
    balls: int
    strikes: int


class Play(NamedTuple):
    """A pitch, or something between pitches.

    Attributes:
        place: The file and line of its record, for messages.
        game: The name of its game.
        event: What happened, such as "ball" or "single".
        batter: The batter's surname, in lower case.
        pitcher: The pitcher's surname, in lower case.
        outs_made: How many outs it made.
        before: The situation in which it happened.
    """

    place: str
    game: str
    event: str
    batter: str
    pitcher: str
    outs_made: int
    before: Situation

    @property
    def is_pitch(self) -> bool:
        """Whether this is a pitch, and not something between pitches such as a stolen base."""
        return not _BETWEEN_PITCHES.search(self.event)

    @property
    def after(self) -> Situation:
        """The situation that follows, worked out from the play and not by the rules under test."""
        inning, half, outs, balls, strikes = self.before
        if (outs := outs + self.outs_made) >= 3:
            return Situation(
                inning + (half == "bottom"), "bottom" if half == "top" else "top", 0, 0, 0
            )
        if self.event in _PITCHES:
            is_ball = self.event == "ball"
            balls += is_ball
            strikes = min(strikes + (not is_ball), 2)
        elif self.is_pitch:
            balls = strikes = 0
        return Situation(inning, half, outs, balls, strikes)


def read_games(path: PathLike, encoding: str | None = None) -> list[list[Play]]:
    """Read a file with a record for each play, and return the plays of each game."""
    required = "sequence", "event", "batter", "pitcher", "half", *_LIMITS
    plays = map(_play, records_of(path, *required, encoding=encoding))
    return [list(game) for _, game in groupby(plays, lambda play: play.game)]


def _play(record: Record) -> Play:
    """Convert a record into a play, refusing numbers that no game could have."""
    numbers = {}
    for name, (low, high) in _LIMITS.items():
        given = record.label(name) or ""
        if not (given.isdecimal() and low <= int(given[:9]) <= high):
            raise InputError(f"{record.place}: {name} is {quoted(given)}. Make it {low} to {high}.")
        numbers[name] = int(given)
    surnames = (record.text(name).lower().split()[-1:] or [name] for name in ("batter", "pitcher"))
    about = record.place, record.label("sequence") or "", record.text("event")
    outs_made = numbers.pop("outs_made")
    half = record.text("half")
    return Play(
        *about, next(surnames)[0], next(surnames)[0], outs_made, Situation(half=half, **numbers)
    )


class Commentator:
    """Generates commentary from the templates in `commentary_wording.toml`.

    For the part "dev" or "test", it also uses some wording that no other part has. Unless it
    `restates` them, it never says the count, the outs or the inning.
    """

    def __init__(self, part: str, seed: int, restates: bool = True) -> None:
        self._part, self._restates = PARTS.index(part), restates
        self._random = Random(f"{part} {seed}")
        self._wording = tomllib.loads(
            Path(__file__).with_name("commentary_wording.toml").read_text()
        )
        self._is_new = False

    def describe(self, game: list[Play]) -> Iterator[dict[str, Any]]:
        """Yield the utterances of one game, as records labelled with their situations.

        Each also says whether it calls a pitch, and whether it uses wording that training lacks.
        """
        for last, play in zip([None, *game], game, strict=False):
            occasions = {
                "new_half": last is None or last.before.half != play.before.half,
                "new_batter": last is None or last.batter != play.batter,
                "chatter": True,
                "recap": True,
            }
            for kind in (kind for kind, arises in occasions.items() if arises):
                if text := self._perhaps(kind, play, play.before):
                    yield self._record(play, text, play.before, False)
            yield self._record(play, self._call(play), play.after, play.is_pitch)

    def _call(self, play: Play) -> str:
        """Return the words that announce a play, perhaps with the windup, the count or the outs."""
        if play.event not in self._wording["calls"]:
            raise InputError(
                f"{play.place}: there is no wording for the event {quoted(play.event)}. "
                f"Use: {', '.join(self._wording['calls'])}."
            )
        after = play.after
        windup = self._perhaps("windup", play, play.before)
        parts = [windup] if play.is_pitch else []
        parts.append(self._say(self._wording["calls"][play.event], play, after))
        is_extra = play.outs_made > (play.event == "strikeout")
        if is_extra and (play.event == "strikeout" or _WITHOUT_OUTS.search(play.event)):
            parts.append(self._say(self._wording["talk"]["also_out"], play, after))
        if play.event in _PITCHES:
            parts.append(self._perhaps("count", play, after))
        elif play.outs_made:
            parts.append(self._perhaps("outs" if after.outs else "side_retired", play, after))
        return " ".join(filter(None, parts))

    def _perhaps(self, kind: str, play: Play, now: Situation) -> str:
        """Return a remark of this kind as often as `HABITS` says, and otherwise no words."""
        speaks = self._random.random() < HABITS[kind]
        return self._say(self._wording["talk"][kind], play, now) if speaks else ""

    def _say(self, wordings: list[str], play: Play, now: Situation) -> str:
        """Pick one of the wordings that this part may use, and fill it in for the play.

        There are no words if each would restate the score, and that is not wanted.
        """
        choose, known = self._random.choice, wordings
        if len(wordings) >= _FEWEST_TO_WITHHOLD:
            known = wordings[:-2]
            wordings = [*known, wordings[self._part - 3]] if self._part else known
        for _ in range(_TRIES):
            wording = choose(wordings)
            words = _CHOICE.sub(lambda found: choose(found[1].split("|")), wording)
            if self._restates or not _SCORE.search(words):
                break
        else:
            return ""
        self._is_new |= wording not in known
        kind = choose(["fastball", "slider", "curve", "changeup", "sinker", "breaking ball"])
        return Template(words).substitute(
            batter=play.batter,
            pitcher=play.pitcher,
            kind=kind,
            pitch=f"a {kind}",
            side=choose(["left", "right"]),
            field=choose(["left", "center", "right", "left field", "center field", "right field"]),
            infielder=choose(["shortstop", "first baseman", "second baseman", "third baseman"]),
            number=choose(_NUMBERS[2:]),
            half=now.half,
            inning=_INNINGS[now.inning - 1] if now.inning <= len(_INNINGS) else "marathon",
            outs=_NUMBERS[now.outs],
            standing=f"{_NUMBERS[now.outs] if now.outs else 'nobody'} out",
            balls=_NUMBERS[now.balls],
            strikes=_NUMBERS[now.strikes],
            balls_said=_in_words(now.balls, "ball"),
            strikes_said=_in_words(now.strikes, "strike"),
            count=" and ".join(_spoken(now)),
            before=" ".join(_spoken(play.before)) if any(play.before[-2:]) else "first",
        )

    def _record(self, play: Play, text: str, now: Situation, is_pitch: bool) -> dict[str, Any]:
        """Return the record of one utterance, and clear the note that new wording was used."""
        is_new, self._is_new = self._is_new, False
        about = {"situation": now._asdict(), "pitch": is_pitch, "new_wording": is_new}
        return {"sequence": play.game, "text": text} | about


def _in_words(count: int, noun: str) -> str:
    """Spell out a count with its noun, as in "two strikes"."""
    return f"{_NUMBERS[count]} {noun if count == 1 else plural(noun)}"


def _spoken(situation: Situation) -> list[str]:
    """Return the balls and the strikes as a commentator says them, with "oh" for none."""
    return [_NUMBERS[number] if number else "oh" for number in situation[-2:]]
