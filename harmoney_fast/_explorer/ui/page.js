// What Bokeh leaves undone in the browser: coming back, saving in order, and the keyboard.
"use strict"

const {tab, ended} = document.currentScript.dataset

// Coming back. The address names this tab, so loading it again gives this tab's settings.

history.replaceState(null, "", `${location.pathname.replace(/\/?$/, "/")}?tab=${tab}`)

function freeze(reason) {
  document.getElementById("connection").textContent = reason
  for (const part of document.querySelectorAll("nav, aside, main")) part.inert = true
}

async function reloadOnceServed() {
  const answer = await fetch("alive", {cache: "no-store"}).catch(() => null)
  if (answer?.ok) location.reload()
  else setTimeout(reloadOnceServed, 1000)
}

// Firefox closes sockets as soon as the user sets out for another page. A reload would stop that.
let leftAt = -Infinity
addEventListener("beforeunload", () => leftAt = performance.now())

// Bokeh's own reconnection needs a token that expires, and its events do not say why a socket
// closed, nor that it never opened.
window.WebSocket = class extends WebSocket {
  constructor(...given) {
    super(...given)
    let wasOpen = false
    this.addEventListener("open", () => wasOpen = true)
    this.addEventListener("close", ({code}) => {
      if (code == ended) {
        freeze("The explorer has ended. This is its last picture.")
      } else if (performance.now() - leftAt < 2000) {
        setTimeout(freeze, 2000, "The page was disconnected as you left it. Reload it to go on.")
      } else if (wasOpen) {
        freeze("The explorer does not answer, and may have ended. The page comes back when it does.")
        setTimeout(reloadOnceServed, 300)
      } else {
        freeze("The page could not connect to the explorer. Reload it to try again.")
      }
    })
  }
}

addEventListener("pageshow", event => event.persisted && location.reload())

// Saving. A ticket follows the edits through Bokeh's socket, and the download waits for it.

let ticket = 0

addEventListener("click", event => {
  const link = event.composedPath().find(part => part.matches?.("a[data-save][href]"))
  const controls = window.Bokeh?.documents[0]?.get_model_by_name("controls")
  if (link && controls) {
    controls.tags = [++ticket]
    link.search = `?ticket=${ticket}`
  }
})

// Names and states. Bokeh puts our attributes on a widget's host, and the control is inside it.

const CONTROL = "input, select, button, .noUi-handle"
const watched = new WeakSet()

function* hostsIn(root) {
  for (const element of root.querySelectorAll("*")) {
    if (element.shadowRoot) {
      yield element
      yield* hostsIn(element.shadowRoot)
    }
  }
}

function describe(host) {
  const control = host.shadowRoot?.querySelector(CONTROL)
  if (!control) return
  if (host.dataset.label) control.ariaLabel = host.dataset.label
  control.ariaInvalid = host.dataset.invalid ?? null
  if (host.matches(".bk-Toggle")) control.ariaPressed = control.matches(".bk-active")
  const track = control.closest(".noUi-target")
  if (track) {
    control.ariaDisabled = track.hasAttribute("disabled")
    if (!watched.has(track)) {
      watched.add(track)
      const slider = track.noUiSlider  // which rounds what it tells to one decimal
      slider.on("update", () => {
        const {min, max} = slider.options.range
        control.ariaValueNow = control.ariaValueText = +slider.get(true).toPrecision(12)
        Object.assign(control, {ariaValueMin: min, ariaValueMax: max})
      })
    }
  }
}

function watch(host) {
  if (!watched.has(host)) {
    watched.add(host)
    observer.observe(host.shadowRoot, OBSERVED)
    host.shadowRoot.addEventListener("change", holdWhileBrowsing, true)
    host.shadowRoot.addEventListener("blur", event => choose(event.target), true)
  }
  describe(host)
}

const OBSERVED = {
  subtree: true, childList: true, attributeFilter: ["class", "disabled", "data-invalid"],
}
const observer = new MutationObserver(changes => {
  for (const {target, addedNodes} of changes) {
    for (const host of [target, target.getRootNode().host]) if (host) describe(host)
    for (const node of addedNodes) {
      if (node.shadowRoot) [node, ...hostsIn(node.shadowRoot)].forEach(watch)
      if (node instanceof Element) [...hostsIn(node)].forEach(watch)
    }
  }
  if (place) setTimeout(restoreFocus)
})
observer.observe(document.documentElement, OBSERVED)

// Menus. In a closed one each key is a change to the browser. It counts on Enter, or on leaving.

let isBrowsing = false
let held = null  // a menu, and its value before the keys

function holdWhileBrowsing(event) {
  if (isBrowsing && event.isTrusted && event.target == held?.menu) event.stopPropagation()
  else held = null
}

function choose(menu) {
  if (held?.menu != menu) return false
  const isNew = menu.value != held.value
  held = null
  if (isNew) menu.dispatchEvent(new Event("change"))
  return isNew
}

function browse(event) {
  const [menu] = event.composedPath()
  if (!(menu instanceof HTMLSelectElement) || event.key == "Tab") return
  if (event.key == "Enter") {
    if (choose(menu)) event.preventDefault()
  } else if (event.key == "Escape") {
    if (held?.menu == menu) menu.value = held.value
  } else {
    if (held?.menu != menu) held = {menu, value: menu.value}
    isBrowsing = true
    setTimeout(() => isBrowsing = false)
  }
}

addEventListener("keydown", browse, true)
addEventListener("keypress", browse, true)

// Focus. Where a key's effect takes its control away, the focus goes to the one in its place.

let place = null

function controls() {
  const all = [...hostsIn(document)].map(host => host.shadowRoot.querySelector(CONTROL))
  return all.filter(control => control?.checkVisibility() && !control.disabled)
}

function notePlace(event) {
  const [control] = event.composedPath()
  if (control.matches?.(CONTROL) && (control != place?.control || event.key == "Enter")) {
    place = {control, index: controls().indexOf(control)}
  }
}

function restoreFocus() {
  if (!place || document.activeElement != document.body || !document.hasFocus()) return
  const all = controls()
  // Not an icon, since a second press of the key would remove something.
  const others = all.slice(place.index).filter(control => !control.getRootNode().host.matches(".icon"))
  const control = all.includes(place.control) ? place.control : others[0] ?? all.at(-1)
  control.focus()
}

addEventListener("keydown", notePlace, true)
addEventListener("keyup", notePlace, true)
addEventListener("pointerdown", () => place = null, true)
