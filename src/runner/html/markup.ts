// HTML in which whatever is interpolated is text, unless it is itself markup.
import { createHash } from 'node:crypto';
import { readAsset } from '../io/files.js';
import { toJson } from '../io/json.js';
import { printable } from '../io/text.js';
import { VERSION } from '../io/version.js';

export class Markup {
  constructor(readonly source: string) {}
}

export type Content = Markup | string | number | false | undefined | readonly Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.source;
  if (Array.isArray(content)) return content.map(render).join('');
  if (content === false || content === undefined) return '';
  return printable(String(content)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function markup(parts: TemplateStringsArray, ...contents: Content[]): Markup {
  return new Markup(parts.map((part, i) => part + render(contents[i])).join(''));
}

/** The first row holds the headings. */
export function dataTable([headings, ...rows]: readonly (readonly Content[])[], className: string = ''): Markup {
  return markup`<table class="${className}">
<tr>${headings.map((heading) => markup`<th>${heading}</th>`)}</tr>
${rows.map((row) => markup`<tr>${row.map((cell) => markup`<td>${cell}</td>`)}</tr>\n`)}</table>`;
}

export function notice(content: Content): Markup {
  return markup`<p class="notice" role="note">${content}</p>`;
}

/** With no "<" left in it, nothing in the data can end its element. */
export function embedJson(id: string, data: unknown): Markup {
  const json = new Markup(toJson(data).replaceAll('<', '\\u003c'));
  return markup`<script type="application/json" id="${id}">${json}</script>`;
}

/** The policy lets the page load nothing, and run no script but `scriptAsset`. */
export function page(title: string, body: Markup, scriptAsset?: string): string {
  const script = scriptAsset && readAsset(scriptAsset);
  const allowed = script ? `'sha256-${createHash('sha256').update(script).digest('base64')}'` : "'none'";
  const policy = `default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src ${allowed}`;
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="mirrorlab ${VERSION}">
<link rel="icon" href="data:,">
<title>${title}</title>
<style>${new Markup(readAsset('report.css'))}</style>
</head>
<body>
${body}
${script && markup`<script type="module">${new Markup(script)}</script>`}
</body>
</html>
`.source;
}
