"""The viewer as a notebook widget. Only this module needs anywidget."""

from collections.abc import Mapping
from typing import Any

import anywidget
import traitlets

from mmc._viewer.assets import read_asset, script
from mmc._viewer.session import Session


class Explorer(anywidget.AnyWidget):
    """Passes each action to a session, and its result back."""

    _esm, _css = script("widget.js"), read_asset("viewer.css")
    scene = traitlets.Dict().tag(sync=True)
    result = traitlets.Dict().tag(sync=True)
    genes: Any = traitlets.List().tag(sync=True)

    def __init__(self, session: Session) -> None:
        scene = session.scene.as_sent(can_keep=session.marking.correct is not None)
        super().__init__(scene=scene, result=session.result() | {"turn": 0})
        session.warm_up()
        self._session = session
        self.on_msg(self._answer)

    def _answer(self, _: Any, action: Mapping[str, Any], buffers: Any) -> None:
        if action["type"] == "genes":
            self.genes = self._session.genes()
        # The turn makes every answer a change, and so one that is sent.
        self.result = self._session.answer(action) | {"turn": self.result["turn"] + 1}

    def __repr__(self) -> str:
        return "The viewer of mmc. It shows while the notebook is running."
