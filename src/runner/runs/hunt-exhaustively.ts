// A hunt that goes through every schedule: of a file's programs, or of all the small ones.
import { Cut } from '../../shared/base/budget.js';
import type { Finding } from '../../shared/base/finding.js';
import type { Crew } from '../lab/crew.js';
import { hangFinding } from '../lab/lab.js';
import { Meter, watching } from '../lab/meter.js';
import { ALL_SKIPPED, noneServed, programsLeft, unlessUntested } from '../lab/untested.js';
import { bare, parsePrograms } from '../program/parse.js';
import { saveCatch } from '../replay/save.js';
import { Exhaustion, type ExhaustionPlan } from './exhaustion.js';
import type { HuntOptions, HuntReport } from './hunt.js';

type Plan = Partial<Pick<ExhaustionPlan, 'programs'>> &
  Pick<ExhaustionPlan, 'machine' | 'preemptions' | 'milliseconds' | 'schedules'> & { seed: number; skip: string[] };

export async function huntExhaustively(
  crew: Crew,
  { seed, skip, ...plan }: Plan,
  options: HuntOptions,
): Promise<HuntReport> {
  const { keepGoing, out } = options;
  const meter = new Meter(crew);
  const machine = { ...plan.machine, instantSteps: true };
  const programs =
    plan.programs ?? parsePrograms(await crew.first.run('smallPrograms', machine), 'the small programs').map(bare);
  const findings: Finding[] = [];
  const search = new Exhaustion(crew, { ...plan, programs, machine, injects: true, skip, keepGoing });
  let firstFinding: HuntReport['firstFinding'];
  let wasTested = false;
  let stoppedBy = Cut.time;

  async function collect(): Promise<void> {
    for await (const { index, pass, isTooLarge, caught: all, lab } of search.passes()) {
      wasTested ||= pass.wasTested;
      if (isTooLarge && programs.length > 1) options.onTooLarge?.(search.reachOf(index));
      for (const caught of all) {
        firstFinding ??= { seconds: meter.seconds, schedules: search.schedules };
        findings.push(await saveCatch(lab, caught, machine, { seed, out, beside: findings }));
        if (!keepGoing) return void (stoppedBy = Cut.finding);
      }
    }
  }

  await watching(meter, options.onProgress, collect()).catch((error: unknown) => {
    findings.push(hangFinding(error, findings));
    stoppedBy = Cut.finding;
  });
  return unlessUntested(
    {
      ...meter.report(seed, findings),
      ...search.report(stoppedBy),
      firstFinding,
      skipped: skip.length > 0 ? skip.map((title, i) => ({ title, times: search.sieve.skipped[i] })) : undefined,
    },
    programsLeft(search.begun, programs.length),
    !wasTested && search.sieve.skipped.some((times) => times > 0) && ALL_SKIPPED,
    noneServed(meter),
  );
}
