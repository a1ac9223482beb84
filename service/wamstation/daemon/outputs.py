"""From the configuration to the outputs that it asks for. Each is imported only when wanted."""

from collections import Counter

from wamstation.config.outputs import OutputSections
from wamstation.ports import Service


def build_outputs(sections: OutputSections, station: str) -> list[Service]:
    outputs: list[Service] = []
    losses: Counter[str] = Counter()  # by output: how often it gave something up to stay bounded
    if sections.asterix:
        from wamstation.outputs.asterix.sender import AsterixSender

        outputs.append(AsterixSender(sections.asterix, losses))
    if sections.beast_results:
        from wamstation.outputs.readsb.beast import BEAST
        from wamstation.outputs.readsb.stream import ResultStream

        outputs.append(ResultStream(sections.beast_results, BEAST, losses))
    if sections.sbs_results:
        from wamstation.outputs.readsb.sbs import SBS
        from wamstation.outputs.readsb.stream import ResultStream

        outputs.append(ResultStream(sections.sbs_results, SBS, losses))
    if sections.track_log:
        from wamstation.outputs.files.track_log import TrackLogger

        outputs.append(TrackLogger(sections.track_log, losses))
    if sections.work_dir:
        from wamstation.outputs.files.mlat_server.work_dir import WorkDirWriter

        outputs.append(WorkDirWriter(sections.work_dir, losses))
    if sections.web:
        from wamstation.outputs.web.server import WebServer

        outputs.append(WebServer(sections.web, station, losses))
    return outputs
