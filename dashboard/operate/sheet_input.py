"""What the browser tells of the flowsheet: the box that was pressed, and the room that it has."""

from collections.abc import Callable

import streamlit as st

_KEY, _WALL_PX = "sheet-input", 1840

# A press is a state with a time, and no trigger, which a refresh at the same moment could swallow.
_SCRIPT = """
export default function ({ parentElement, data, setStateValue }) {
  const panel = parentElement.closest(".st-key-panel-flowsheet")
  const listening = new AbortController()
  const press = event => {
    const box = event.target.closest("[data-opens]")
    if (!box || (event.type === "keydown" && !["Enter", " "].includes(event.key))) return
    event.preventDefault()
    if (event.repeat || event.detail > 1) return
    const name = box.dataset.opens, area = box.closest("[data-area]")
    setStateValue("pressed", [name, Date.now()])
    if (data.places.includes(name)) {
      const unit = document.querySelector(".st-key-panel-unit")
      unit.tabIndex = -1
      unit.focus({ preventScroll: true })
      unit.scrollIntoView({ block: "nearest", behavior: "smooth" })
    } else if (area && name.includes("/")) {
      // This box is about to go. The focus moves to the area that it opens or closes.
      const key = CSS.escape(name.slice(name.indexOf("/")))
      panel.querySelector(`[data-node="${key}"]`)?.focus({ preventScroll: true })
    }
    awaited = name.startsWith("/") ? name : null
  }
  let awaited = null
  const drawn = new MutationObserver(() => {
    const area = awaited && panel.querySelector(`[data-area="${CSS.escape(awaited)}"]`)
    if (!area) return
    awaited = null
    area.scrollIntoView({ block: "nearest", behavior: "smooth" })
  })
  drawn.observe(panel, { childList: true, subtree: true })
  let across = data.across, timer
  const sized = new ResizeObserver(([{ contentRect }]) => {
    const now = 20 * Math.floor(contentRect.width / 20)
    clearTimeout(timer)
    if (now && now !== across) timer = setTimeout(() => setStateValue("across", across = now), 100)
  })
  sized.observe(panel)
  for (const type of ["click", "keydown"])
    panel.addEventListener(type, press, { signal: listening.signal })
  return () => { listening.abort(); drawn.disconnect(); sized.disconnect(); clearTimeout(timer) }
}
"""


def panel_width() -> int:
    """In pixels, as the browser last told it."""
    return st.session_state.get("sheet width", _WALL_PX)


def listen(places: list[str], on_press: Callable[[str], None]) -> None:
    """Belongs in the flowsheet's panel. A press on one of ``places`` shows the unit's panel."""

    def pressed() -> None:
        match st.session_state[_KEY].get("pressed"):
            case [str(name), _]:
                on_press(name)

    def sized() -> None:
        match st.session_state[_KEY].get("across"):
            case int(across):
                st.session_state["sheet width"] = min(max(across, 200), 8000)

    # Each server has its own list of components, so it cannot be added at import.
    mount = st.components.v2.component("sheet_input", js=_SCRIPT, isolate_styles=False)
    data = {"places": places, "across": panel_width()}
    mount(key=_KEY, data=data, on_pressed_change=pressed, on_across_change=sized)
