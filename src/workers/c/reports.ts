// printk, warnings, traps, and what the machine does not model.
import { driverPrinted } from '../../shared/log/print.js';
import { origin, refuseToGoOn, report } from '../../shared/log/report.js';
import { siteIn } from '../../shared/log/site.js';
import { trapOffset } from './frames.js';
import { program, textAt } from './memory.js';

const MAX_TITLE = 160;

/** `stack` is that of the moment, unless it is given. */
export function notModelled(what: string, stack: string | undefined = new Error().stack): never {
  const site = siteIn(stack);
  return refuseToGoOn(
    `${site && `${site}: `}${what} is not modelled, and the driver has reached it; so there is no verdict`,
  );
}

export function stackOverflow(stack: string | undefined = new Error().stack): never {
  return report(
    'crash',
    'the kernel stack overflowed',
    'A task has 16 KiB of stack, which is twice that in a debug kernel such as this.',
    origin(stack),
  );
}

const TRAPS: [message: RegExp, title: string, rule: string][] = [
  [/by zero|unrepresentable/, 'a division faulted', 'The divisor was zero, or the result did not fit.'],
  [/function|table/, 'a call through a bad function pointer', 'It was null, or pointed to no function of that type.'],
  [
    /unreachable/,
    'unreachable code was reached',
    'The compiler was told that it could not be, or found its behaviour undefined.',
  ],
];

/** What the module has thrown becomes a finding; whatever else passes through it goes on. */
export function explainThrow(thrown: unknown): never {
  if (thrown instanceof RangeError && thrown.message.includes('call stack')) stackOverflow(thrown.stack);
  if (!(thrown instanceof WebAssembly.RuntimeError)) throw thrown;
  const { message, stack = '' } = thrown;
  if (program.image.asmTraps.includes(trapOffset(stack))) notModelled('inline assembly', stack);
  const [, title, rule] = TRAPS.find(([pattern]) => pattern.test(message)) ?? [
    null,
    'a wild access',
    `The CPU would fault: ${message}.`,
  ];
  return report('crash', title, rule, origin(stack));
}

const oneLine = (at: number): string => textAt(at).trim().replace(/\s+/g, ' ').slice(0, MAX_TITLE);

export const reportImports = {
  ml_print: (text: number): void => driverPrinted(textAt(text)),
  ml_warn: (title: number, text: number): never =>
    report(
      'warning',
      `the driver warned: ${oneLine(title)}`,
      `What the driver holds to be impossible has happened: ${oneLine(text) || oneLine(title)}.`,
    ),
  ml_bug: (text: number): never =>
    report('crash', `the driver gave up: ${oneLine(text)}`, 'Linux would oops or panic here.'),
  ml_misuse: (title: number, rule: number): never => report('api-misuse', textAt(title), textAt(rule)),
  ml_unmodelled: (what: number): never => notModelled(textAt(what)),
  ml_stack_overflow: (): never => stackOverflow(),
  ml_bad_refcount: (wasRaised: number): never =>
    report(
      'use-after-free',
      `a refcount was ${wasRaised ? 'raised' : 'dropped'} at zero`,
      'Once it has reached zero, its object is gone or going.',
    ),
};
