import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";

/** An `https` URL, or a path on the gateway. A browser takes `/\host` and the like for another host, so it is asked. */
function addressOf(image: string): URL | undefined {
  try {
    if (!image.startsWith("/")) return /^https:\/\//i.test(image) ? new URL(image) : undefined;
    const url = new URL(image, location.origin);
    return url.origin === location.origin && !/^.[/\\]/.test(image) ? url : undefined;
  } catch {
    return undefined;
  }
}

/** A tenant may have chosen the path, so it is asked for without the viewer's cookies, which an `img` would send. */
async function fetchImage(url: URL, signal: AbortSignal): Promise<Blob | undefined> {
  const response = await fetch(url, { credentials: "omit", referrerPolicy: "no-referrer", signal });
  return response.ok && response.headers.get("content-type")?.startsWith("image/") ? response.blob() : undefined;
}

/** A decoration, which loads once it is near the screen. One that cannot be loaded leaves an empty frame. */
export function Picture({ image }: { image: string }): VNode | null {
  const frame = useRef<HTMLDivElement>(null);
  const [source, setSource] = useState<string>();
  const url = addressOf(image);

  useEffect(() => {
    if (!url || !frame.current) return;
    if (url.origin !== location.origin) return setSource(url.href);
    const stop = new AbortController();
    const observer = new IntersectionObserver(
      async (entries) => {
        if (!entries.some(({ isIntersecting }) => isIntersecting)) return;
        observer.disconnect();
        const blob = await fetchImage(url, stop.signal).catch(() => undefined);
        if (blob) setSource(URL.createObjectURL(blob));
      },
      { rootMargin: "100%" },
    );
    observer.observe(frame.current);
    return () => {
      observer.disconnect();
      stop.abort();
    };
  }, [image]);

  if (!url) return null;
  // A blob's URL has the gateway's origin, so an SVG must not stay there to be opened as a document.
  const release = (): void => URL.revokeObjectURL(source ?? "");
  function giveUp(): void {
    release();
    setSource(undefined);
  }
  const loading = source?.startsWith("blob:") ? "eager" : "lazy";
  return (
    <div ref={frame} class="picture">
      {source && (
        <img alt="" referrerpolicy="no-referrer" loading={loading} src={source} onLoad={release} onError={giveUp} />
      )}
    </div>
  );
}
