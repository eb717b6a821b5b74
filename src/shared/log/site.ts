// Finds the driver's frames in a stack: all that belong neither to the simulator nor to Node.

const FRAME = /^\s*at (?:async )?(?:(.*?) \()?(.+?:\d+:\d+)\)?$/;
export const ROOT = new URL('../../', import.meta.url).href;
const OWN_FOLDERS = ['shared/', 'workers/', 'runner/'].map((folder) => ROOT + folder);

function isDriverLocation(location: string): boolean {
  if (/^(node:|mirrorlab:|eval at )|[\\/]node_modules[\\/](piscina|jiti)[\\/]/.test(location)) return false;
  return !OWN_FOLDERS.some((folder) => location.startsWith(folder));
}

export interface DriverFrame {
  name: string;
  location: string;
}

/** For a driver that is not JavaScript: its frame in a line of a stack, if that has one. */
export const foreignCode = { frameIn: (_line: string): DriverFrame | undefined => undefined };

/** Innermost first, each as "function (file:line:column)". */
export function driverFrames(stack: string | undefined): DriverFrame[] {
  const frames = [];
  for (const line of (stack ?? '').split('\n')) {
    const match = FRAME.exec(line);
    const foreign = match ? undefined : foreignCode.frameIn(line);
    if (foreign) frames.push(foreign);
    else if (match && isDriverLocation(match[2])) frames.push({ name: match[1] ?? '', location: match[2] });
  }
  return frames;
}

export function siteIn(stack: string | undefined): string {
  return driverFrames(stack)[0]?.location ?? '';
}

/** Costs some microseconds: not for paths that every run takes. */
export function currentSite(): string {
  return siteIn(new Error().stack);
}
