import pytest

from mixgram.data.formats.recognition import Sample
from mixgram.data.formats.text import is_xml
from mixgram.data.io.files import MAX_NESTING, TextFile
from mixgram.data.io.markup import read_xml
from mixgram.runtime.errors import InputError

NAMES = '<All>\n<!-- one -->\n<Name\n id = "1">ゲイル &amp; <![CDATA[<co>]]><B/></Name></All>'


@pytest.mark.parametrize("encoding", ["UTF-8", "utf-16", "Shift_JIS", "EUC-JP"])
def test_elements_know_their_lines_in_any_declared_encoding(write, encoding):
    text = f'\n<?xml version="1.0" encoding="{encoding}"?>\n{NAMES}'
    file = TextFile.open(path := write("names", text.encode(encoding)))
    assert is_xml(Sample.of(file))
    (name,) = read_xml(file).all("NAME")
    assert (name.text, name.get("ID"), name.place) == ("ゲイル & <co>", "1", f"{path}, line 5")


@pytest.mark.parametrize("text", ["<s> a </s>", "<unk> a", "a <b>", "<3\tlove"])
def test_text_is_not_taken_for_xml(write, text):
    assert not is_xml(Sample.of(TextFile.open(write("a.xml", text))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [\n<!ENTITY b "c">]><a>&b;</a>', "line 2: .*never expanded"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "beside">]><a>&b;</a>', "line 1: .*never expanded"),
        ('<!DOCTYPE a SYSTEM "beside">\n<a>&b;</a>', "line 2: .*never expanded"),
        ("<a>\n\n&b;</a>", "line 3: not valid XML .undefined entity"),
        ("<a>\n<b></a>", "line 2: not valid XML .mismatched tag"),
        pytest.param("<a>\n" * 10_000, f"line {MAX_NESTING + 1}: .*nested too deeply", id="deep"),
    ],
)
def test_entities_depth_and_faults_are_refused_with_their_line(write, text, message):
    write("beside", '<!ENTITY b "c">')
    with pytest.raises(InputError, match=message):
        read_xml(TextFile.open(write("a.xml", text)))
