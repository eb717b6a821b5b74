// Asks a thread that never yields where it is. The inspector runs an expression on top of whatever a thread is doing.
import type { Session } from 'node:inspector';
import { WHEREABOUTS } from '../../workers/loader/protocol.js';

const PATIENCE_MS = 3000;

/** The driver's frames on that actor's thread, innermost first; none if Node has no inspector to offer here. */
export async function driverStackOf(pool: string, actor: number): Promise<string[]> {
  let session: Session | undefined;
  let timer: NodeJS.Timeout | undefined;
  const expression = `globalThis[Symbol.for('${WHEREABOUTS}')]?.('${pool}', ${actor})`;
  const message = JSON.stringify({ id: 1, method: 'Runtime.evaluate', params: { expression, returnByValue: true } });
  try {
    const asker = (session = new (await import('node:inspector')).Session());
    asker.connect();
    return await new Promise<string[]>((resolve) => {
      let stack: string[] = [];
      const asked = new Set<string>();
      timer = setTimeout(() => resolve(stack), PATIENCE_MS);
      // Every thread must answer first: one that is told to end while it evaluates swallows that, and never ends.
      function strikeOff(sessionId: string): void {
        asked.delete(sessionId);
        // The session cannot be closed from inside its own event.
        if (stack.length > 0) setImmediate(() => asked.size === 0 && resolve(stack));
      }
      asker.on('NodeWorker.attachedToWorker', ({ params: { sessionId } }) => {
        asked.add(sessionId);
        queueMicrotask(() => asker.post('NodeWorker.sendMessageToWorker', { sessionId, message }, () => {}));
      });
      asker.on('NodeWorker.detachedFromWorker', ({ params }) => strikeOff(params.sessionId));
      asker.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
        const frames = (JSON.parse(params.message) as { result?: { result?: { value?: string[] } } }).result?.result
          ?.value;
        if (frames?.length) stack = frames;
        strikeOff(params.sessionId);
      });
      asker.post('NodeWorker.enable', { waitForDebuggerOnStart: false }, (error) => error && resolve([]));
    });
  } catch {
    return [];
  } finally {
    clearTimeout(timer);
    session?.disconnect();
  }
}
