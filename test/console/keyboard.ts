const SCANNER_GAP_MS = 4;
const PERSON_GAP_MS = 180;
const PAUSE_MS = 600;
const SHIFT = { key: "Shift", windowsVirtualKeyCode: 16 };
const SHIFT_BIT = 8;

function keyOf(char) {
  if (char === "\n") return { key: "Enter", text: "\r", windowsVirtualKeyCode: 13 };
  if (char === "\t") return { key: "Tab", windowsVirtualKeyCode: 9 };
  const windowsVirtualKeyCode = /[a-z\d ]/i.test(char) ? char.toUpperCase().charCodeAt(0) : 0;
  return { key: char, text: char, windowsVirtualKeyCode, modifiers: /[A-Z]/.test(char) ? SHIFT_BIT : 0 };
}

/**
 * Real key events whose times are made up, so that a page sees the same pace however busy the machine is. They are
 * all sent at once, and leave the page no time to draw between them.
 */
export async function keyboardOf(page) {
  const session = await page.context().newCDPSession(page);
  let nowMs = Date.now();

  function press(text, gapMs) {
    const sent = [];
    const send = (type, key) =>
      sent.push(session.send("Input.dispatchKeyEvent", { ...key, type, timestamp: nowMs / 1000 }));
    nowMs += PAUSE_MS;
    for (const key of [...text].map(keyOf)) {
      nowMs += gapMs;
      if (key.modifiers) send("rawKeyDown", SHIFT);
      send(key.text ? "keyDown" : "rawKeyDown", key);
      send("keyUp", key);
      if (key.modifiers) send("keyUp", SHIFT);
    }
    return Promise.all(sent);
  }

  return {
    /** Each code and its Enter, with no pause between the codes. */
    scan: (...codes) => press(codes.map((code) => `${code}\n`).join(""), SCANNER_GAP_MS),
    type: (text, gapMs = PERSON_GAP_MS) => press(text, gapMs),
  };
}
