"""Tables of corrections with their right readings, for both the review page and `analyze`."""

import codecs
import datetime
import io

import numpy as np
import openpyxl

HEADER = "action,time_s,end_s\n"


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets:
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def accepted(beat):
    """Yield tables, each with its rows. `beat` is a beat's time, between 10 and 50 s."""
    at = round(beat, 2)
    rows = [("exclude", at, np.nan), ("delete", 50.125, 62.5)]
    clean = f"{HEADER}exclude,{at},\ndelete,50.125,62.5\n"
    german = clean.replace(",", ";").replace(".", ",").replace("\n", "\r\n").title()
    cells = [["action", "time_s", "end_s"], ["exclude", at], ["delete", 50.125, 62.5]]
    clock = ["delete", datetime.time(0, 0, 50, 125_000), datetime.timedelta(seconds=62.5)]
    for table in (
        clean,
        codecs.BOM_UTF8 + f"{german};;\r\n".encode(),
        f"sep=;\r\n{german}",
        clean.replace(",", "\t").encode("utf-16"),
        clean.replace("\n", "\r"),
        f"# {clean}# The end",
        f'Geprüft\n\nnote,end_s,time_s,action\n"a, ""b""\nc",,"{at}",exclude\n'
        ",62.5,50.125, delete".encode("cp1252"),
        f"Action,Start (ms),Stop (ms)\nexclude,{1000 * at:.0f},NA\ndelete,50125,62500",
        f'action,time_ms,end_ms\nexclude,"{1000 * at:,.1f}",?\ndelete,"50,125","62,500.0"',
        f"action,time,end\n,(ms),(ms)\nexclude,{1000 * at:.0f}\ndelete,50125,62500",
        f"action,time_samples,end_samples\nexclude,{360 * at},\ndelete,18045,22500",
        f"action,time,end time\nexclude,0:{at},\ndelete,0:50.125,0:01:02.5",
        f",row,{HEADER[:-1]},n_beats\n0,1,exclude,{at},,1\n1,2,delete,50.125,62.5,14",
        f"{HEADER[:-1]},Reviewed by,Comment,x\nexclude,{at},,A,1,,odd\ndelete,50.125,62.5",
        workbook(("hidden", cells[:2]), ("cover", [["My review"]]), ("table", [[], *cells])),
        workbook(("table", [[None, *row] for row in (*cells[:2], clock)])),
    ):
        yield table, rows
    yield HEADER, []
    yield f"{HEADER}exclude,0.01,", [("exclude", 0.01, np.nan)]
    near = [("delete", at + 0.1, np.nan), ("add", at + 0.2, np.nan)]
    yield f"{HEADER}delete,{at + 0.1}\nadd,{at + 0.2}", near


def refused(beat):
    """Yield tables, each with words that the refusal must have."""
    for rows, words in (
        (f"\nexlude,{beat},", "must be exclude, include, add or delete"),
        (f"exclude,{beat + 0.35},", "matches no beat"),
        (f"exclude,1,50\nadd,60,\ninclude,{beat},", "contradict each other"),
        (f"delete,{beat - 0.1},\nadd,{beat + 0.1},", "contradict each other"),
        ("exclude,12:03:00 AM,", "must be a plain number"),
        ("exclude,12,5,14,5", "more numbers than the header"),
        ("exclude,14,12", "cannot end before its start"),
        ("add,12,14", "one beat to a row"),
        ("exclude,-1,", "a time of 0 or more"),
        ("exclude,8000,", "the recording ends at"),
        (f'exclude,{beat},,"open\nexclude,1,9\n', "never closed"),
    ):
        yield HEADER + rows, words
    for title, cell in (("duration_s", 5), ("until", "end"), ("lead", "II"), ("n_beats", 6)):
        yield f"action,time_s,{title}\nexclude,{beat},{cell}", title
    yield f"action,time_s,end_s,start\nexclude,{beat},,3", "start. is not understood"
    yield f"action,time_s,,note\nexclude,{beat},60,", "has no title"
    yield f"action,time_s,time_s\nexclude,{beat},60", "two columns named time_s"
    yield "beat,time_s\n0,1.5\n", "header with the columns action and time_s"
    yield b"PK\x03\x04", "not a readable .xlsx workbook"
    date = ["exclude", datetime.datetime(1900, 1, 12)]
    yield workbook(("table", [["action", "time_s"], date])), "must be a plain number"
