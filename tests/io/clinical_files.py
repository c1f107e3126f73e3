"""Writers of the clinical and laboratory formats, each from its specification.

Each takes a path, counts by lead name, and the rate. One count is `STEP_UV`, and each file holds
the patient's name, number and birth date.
"""

import base64
import binascii
import struct
import zlib

import numpy as np

STEP_UV = 2.5
FAMILY, GIVEN, NUMBER = "Quuxington", "Zebulon", "MRN7741906"
SECRETS = (FAMILY, GIVEN, NUMBER, "19310517", "1931-05-17", "05-17-1931")
SCP_CODES = {"I": 1, "II": 2, "V1": 3, "V5": 7, "X": 16, "Y": 17, "III": 61, "aVR": 62}


def _int16(counts):
    return np.asarray(counts).astype("<i2").tobytes()


def _frames(leads):
    return _int16(np.column_stack(list(leads.values())))


def ishne(path, leads, fs, announced=None, step_nv=2500):
    codes = {"?": 0, "X": 2, "Y": 3, "I": 5, "II": 6, "V5": 15}
    comment, spare = f"{GIVEN}, born 1931-05-17".encode(), [-9] * (12 - len(leads))
    length = len(next(iter(leads.values())))
    head = struct.pack("<4ih", len(comment), announced or length, 522, 522 + len(comment), 1)
    head += struct.pack("<40s40s20s", GIVEN.encode(), FAMILY.encode(), NUMBER.encode())
    head += struct.pack("<15h", 1, 0, 17, 5, 1931, 1, 2, 2020, 1, 2, 2020, 9, 0, 0, len(leads))
    head += _int16([*(codes[name] for name in leads), *spare, *[1] * len(leads), *spare])
    head += _int16([*[step_nv] * len(leads), *spare]) + struct.pack("<h40sh", 0, b"digital", fs)
    head = head.ljust(512, b"\0") + comment
    path.write_bytes(b"ISHNE1.0" + _checked(head) + _frames(leads))


def muse(path, leads, fs, encoding="iso-8859-1"):
    def waveform(kind, length):
        parts = (
            f"<LeadData><LeadID>{name.upper()}</LeadID><LeadSampleSize>2</LeadSampleSize>"
            f"<LeadAmplitudeUnitsPerBit>{STEP_UV}</LeadAmplitudeUnitsPerBit>"
            "<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
            f"<LeadDataCRC32>{zlib.crc32(data)}</LeadDataCRC32>"
            f"<WaveFormData>\n{base64.encodebytes(data).decode()}</WaveFormData></LeadData>"
            for name, data in ((name, _int16(own[:length])) for name, own in leads.items())
        )
        return (
            f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{fs}</SampleBase>"
            f"<SampleExponent>0</SampleExponent>{''.join(parts)}</Waveform>"
        )

    path.write_text(
        f'<?xml version="1.0" encoding="{encoding}"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        f"<RestingECG><PatientDemographics><PatientID>{NUMBER}</PatientID>"
        f"<DateofBirth>05-17-1931</DateofBirth><PatientLastName>{FAMILY}</PatientLastName>"
        f"<PatientFirstName>{GIVEN} {'Ø' if encoding == 'iso-8859-1' else '山田'}"
        "</PatientFirstName></PatientDemographics>"
        f"{waveform('Median', 300)}{waveform('Rhythm', None)}</RestingECG>\n",
        encoding,
    )


def cardiosoft(path, leads, fs, n_strips=0):
    """A test at rest has one strip, and an exercise test has several, each in a tag of its own."""

    def waveforms(length):
        texts = {
            name: ",\n\t".join(f"{n:.0f}" for n in own[:length]) for name, own in leads.items()
        }
        return "".join(f'<WaveformData lead="{n}">{t},</WaveformData>' for n, t in texts.items())

    scale = f'<SampleRate>{fs}</SampleRate><Resolution units="uVperLsb">{STEP_UV}</Resolution>'
    strips = f"<Strip>{waveforms(None)}</Strip>" * n_strips or waveforms(None)
    path.write_text(
        f'<?xml version="1.0" encoding="ISO-8859-1" ?>\n<CardiologyXML><PatientInfo><Name>'
        f"<FamilyName>{FAMILY}</FamilyName></Name></PatientInfo><RestingECGMeasurements>"
        f"<MedianSamples>{scale}{waveforms(300)}</MedianSamples></RestingECGMeasurements>"
        f"<StripData>{scale}{strips}</StripData></CardiologyXML>\n",
        "iso-8859-1",
    )


def _xli(counts):
    """Second differences, high bytes first, as 10-bit LZW codes that each stand for one byte."""
    second = -np.diff(counts, 2)
    words = np.array([*counts[:2], *second[1:] + 64, 64]).astype(">i2").view(np.uint8)
    bits = "".join(f"{code:010b}" for code in [*words[::2], *words[1::2], 1023])
    body = np.packbits(list(map(int, bits))).tobytes()
    return struct.pack("<ihh", len(body), 1, int(second[0])) + body


def philips(path, leads, fs, compression="XLI"):
    samples = np.concatenate(list(leads.values()))
    data = b"".join(map(_xli, leads.values())) if compression == "XLI" else _int16(samples)
    path.write_text(
        '<?xml version="1.0" encoding="utf-16"?>\n'
        '<restingecgdata xmlns="http://www3.medical.philips.com"><documentinfo>'
        "<documenttype>PhilipsECG</documenttype><documentversion>1.04</documentversion>"
        f"</documentinfo><patient><generalpatientdata><patientid>{NUMBER}</patientid><name>"
        f"<lastname>{FAMILY}</lastname><firstname>{GIVEN}</firstname></name><age><dateofbirth>"
        "1931-05-17</dateofbirth></age></generalpatientdata></patient><waveforms>"
        f'<parsedwaveforms dataencoding="Base64" compression="{compression}" '
        f'resolution="{STEP_UV}" '
        f'numberofleads="{len(leads)}" leadlabels="{" ".join(leads)}" samplespersecond="{fs}" '
        f'durationperchannel="{1000 * len(samples) / len(leads) / fs:.0f}" signalsigned="True">'
        f"{base64.b64encode(data).decode()}</parsedwaveforms></waveforms>"
        "</restingecgdata>\n",
        "utf-16",
    )


def aecg(path, leads, fs, n_strips=1):
    def sequence(code, value):
        return f'<component><sequence><code code="{code}"/><value>{value}</value></sequence></component>'  # noqa: E501

    parts = [sequence("TIME_RELATIVE", f'<increment value="{1 / fs:.6f}" unit="s"/>')]
    for name, counts in leads.items():
        scale = f'<origin value="0.25" unit="mV"/><scale value="{STEP_UV}" unit="uV"/>'
        digits = " ".join(str(int(count) - 100) for count in counts)
        parts.append(sequence(f"MDC_ECG_LEAD_{name.upper()}", f"{scale}<digits>{digits}</digits>"))
    strips = f"<component><sequenceSet>{''.join(parts)}</sequenceSet></component>" * n_strips
    path.write_text(
        f'<!-- <draft> {"by a cart " * 500}-->\n<AnnotatedECG xmlns="urn:hl7-org:v3"><componentOf>'
        "<timepointEvent><componentOf><subjectAssignment><subject><trialSubject>"
        f'<id extension="{NUMBER}"/><subjectDemographicPerson><name><given>{GIVEN}</given>'
        f'<family>{FAMILY}</family></name><birthTime value="19310517"/></subjectDemographicPerson>'
        "</trialSubject></subject></subjectAssignment></componentOf></timepointEvent></componentOf>"
        f'<component><series><code code="RHYTHM"/>{strips}</series></component></AnnotatedECG>\n',
        "utf-8",
    )


def dicom(
    path,
    leads,
    fs,
    sop_class="1.2.840.10008.5.1.4.1.1.9.1.2",
    n_strips=1,
    padding=None,
    syntax="1.2.840.10008.1.2.1",
):
    from pydicom import Dataset
    from pydicom.dataset import FileMetaDataset

    def item(**fields):
        dataset = Dataset()
        dataset.update(fields)
        return dataset

    def group(label, length):
        channels = [
            item(
                ChannelSourceSequence=[
                    item(CodeValue=f"2:{SCP_CODES[name]}", CodingSchemeDesignator="MDC")
                ],
                ChannelSensitivity=STEP_UV / 2,
                ChannelSensitivityCorrectionFactor=2,
                ChannelSensitivityUnitsSequence=[item(CodeValue="uV", CodeMeaning="microvolt")],
                ChannelBaseline=0,
            )
            for name in leads
        ]
        own = {name: counts[:length] for name, counts in leads.items()}
        dataset = item(
            MultiplexGroupLabel=label,
            NumberOfWaveformChannels=len(leads),
            NumberOfWaveformSamples=len(next(iter(own.values()))),
            SamplingFrequency=fs,
            ChannelDefinitionSequence=channels,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
        )
        dataset.add_new("WaveformData", "OW", _frames(own))
        if padding is not None:
            dataset.add_new("WaveformPaddingValue", "OW", _int16([padding]))
        return dataset

    dataset = item(
        SOPClassUID=sop_class,
        SOPInstanceUID="1.2.3.4",
        PatientName=f"{FAMILY}^{GIVEN}",
        PatientID=NUMBER,
        PatientBirthDate="19310517",
        WaveformSequence=[group("MEDIAN BEAT", 300), *[group("RHYTHM", None)] * n_strips],
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)


def _checked(block):
    return struct.pack("<H", binascii.crc_hqx(block, 0xFFFF)) + block


def scp(path, leads, fs, firsts=(1, 1)):
    """The rhythm is stored as first differences, without Huffman codes."""

    def section(number, body):
        body += b"\0" * (len(body) % 2)
        mark = b"SCPECG" if number == 0 else b""
        return _checked(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, mark) + body)

    tags = {0: FAMILY.encode(), 1: GIVEN.encode(), 2: NUMBER.encode()}
    tags |= {5: struct.pack("<HBB", 1931, 5, 17), 255: b""}
    ranges = (
        struct.pack("<IIB", first, first + len(counts) - 1, SCP_CODES[name])
        for first, (name, counts) in zip(firsts, leads.items(), strict=True)
    )
    data = [_int16(np.diff(counts, prepend=0)) for counts in leads.values()]
    sizes = struct.pack(f"<{len(data)}H", *map(len, data))
    scale = struct.pack("<HHBB", round(1000 * STEP_UV), round(1e6 / fs), 1, 0)
    sections = {
        1: section(1, b"".join(struct.pack("<BH", t, len(v)) + v for t, v in tags.items())),
        3: section(3, bytes([len(leads), 4 | len(leads) << 3]) + b"".join(ranges)),
        6: section(6, scale + sizes + b"".join(data)),
    }
    pointers, place = struct.pack("<HII", 0, 136, 7), 7 + 136
    for number in range(1, 12):
        size = len(sections.get(number, b""))
        pointers += struct.pack("<HII", number, size, place if size else 0)
        place += size
    body = section(0, pointers) + b"".join(sections.values())
    path.write_bytes(_checked(struct.pack("<I", 6 + len(body)) + body))


def brainvision(path, leads, fs, vectorized=False, markers=""):
    length = len(next(iter(leads.values())))
    channels = (f"Ch{n}={name},,{STEP_UV},µV\n" for n, name in enumerate(leads, start=1))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataPoints={length}\n"
        f"DataOrientation={'VECTORIZED' if vectorized else 'MULTIPLEXED'}\n"
        f"NumberOfChannels={len(leads)}\nSamplingInterval={1e6 / fs!r}\n"
        f"[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n{''.join(channels)}"
        f"[Comment]\n{GIVEN} {FAMILY}, {NUMBER}, 1931-05-17\n",
        "utf-8",
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        f"Mk1=New Segment,,1,1,0\nMk2=Comment,{FAMILY},5,1,0\n{markers}",
        "utf-8",
    )
    data = _int16(list(leads.values())) if vectorized else _frames(leads)
    path.with_suffix(".eeg").write_bytes(data)


def acq(path, leads, fs, dividers=(1, 1)):
    """AcqKnowledge 3.7, as BIOPAC's application note 156 lays it out."""
    blocks = [struct.pack("<hiihhhd", 0, 38, 2976, len(leads), 0, 0, 1000 / fs).ljust(2976, b"\0")]
    for number, (name, divider) in enumerate(zip(leads, dividers, strict=True)):
        count = len(leads[name][::divider])
        start = struct.pack("<ih40s22x20si", 252, number, name.encode(), b"mV", count)
        scale = struct.pack("<ddh", STEP_UV / 1000, 0.25, number)
        blocks.append((start + scale).ljust(250, b"\0") + struct.pack("<h", divider))
    blocks += [struct.pack("<hh", 4, 0), struct.pack("<hh", 2, 2) * len(leads)]
    frames = np.column_stack(list(leads.values())) - 100
    blocks.append(_int16(frames[np.arange(len(frames))[:, None] % dividers == 0]))
    journal = f"{GIVEN} {FAMILY}, {NUMBER}, 1931-05-17".encode()
    blocks += [bytes(8), b"\x44\x33\x22\x11", struct.pack("<hi", 1, len(journal)), journal]
    path.write_bytes(b"".join(blocks))


#: By file name: the writer, and the format that is reported.
WRITERS = {
    "holter.ecg": (ishne, "ISHNE"),
    "muse.xml": (muse, "GE MUSE XML"),
    "cardiosoft.xml": (cardiosoft, "GE CardioSoft XML"),
    "philips.xml": (philips, "Philips XML"),
    "aecg.xml": (aecg, "HL7 aECG XML"),
    "cart.dcm": (dicom, "DICOM"),
    "cart.scp": (scp, "SCP-ECG"),
    "lab.vhdr": (brainvision, "BrainVision"),
    "lab.acq": (acq, "BIOPAC AcqKnowledge"),
}
