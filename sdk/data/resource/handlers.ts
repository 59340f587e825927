import { ensure } from "../../http/outcome.ts";
import { created, error, noContent, ok, respond } from "../../http/responses.ts";
import type { HttpResponse } from "../../http/wire.ts";
import type { Next } from "../../routing/middleware.ts";
import type { Request } from "../../routing/request.ts";
import { ServiceError } from "../../runtime/api.ts";
import type { Context } from "../../runtime/host.ts";
import type { Violation } from "../service.ts";
import { and, type Filter } from "../sql/filter.ts";
import { page } from "../sql/page.ts";
import { create, remove, update } from "../sql/write.ts";
import type { Row } from "../types.ts";
import type { Model } from "./model.ts";
import { openView, present, type View } from "./view.ts";

/** With its parts validated. */
export type ValidRequest = Request<Row, Row, Row>;

/** Reads back what was written. A row that has left the view is refused, which undoes the write. */
async function readBack({ id }: Model, view: View, written: Row | null): Promise<Row> {
  const writtenId = written?.[id.name];
  if (writtenId === null) throw new TypeError(`"${id.name}" is null: give it a default, or set it in beforeCreate`);
  return ensure(written && (await view.find(writtenId)), 403, "The item would be outside your own");
}

export async function listRows(
  model: Model,
  req: ValidRequest,
  ctx: Context,
  filters: Filter[],
): Promise<HttpResponse> {
  const db = ctx.database(model.database);
  const view = await openView(model, db, req.params, ctx);
  const statement = page(model.table, {
    select: model.returned.map(({ name }) => name),
    where: and(view.filter, ...filters),
    orderBy: req.query.order ?? model.defaultOrder,
    limit: req.query.limit,
    after: req.query.cursor,
    key: model.id.name,
    notNull: model.returned.filter(({ mayBeNull }) => !mayBeNull).map(({ name }) => name),
  });
  const { items, next } = statement.toPage(await db.query(statement));
  return ok({ items: items.map((row) => present(model, row)), next });
}

export async function getRow(model: Model, req: ValidRequest, ctx: Context): Promise<HttpResponse> {
  const view = await openView(model, ctx.database(model.database), req.params, ctx);
  return ok(present(model, await view.require(req.params[model.id.name])));
}

export async function createRow(model: Model, req: ValidRequest, ctx: Context): Promise<HttpResponse> {
  const { table, id, hooks } = model;
  const view = await openView(model, ctx.tx, req.params, ctx);
  const proposed = { ...req.body, ...view.pinned };
  const values = { ...((await hooks.beforeCreate?.(proposed, ctx)) ?? proposed), ...view.pinned };
  const written = await ctx.tx.queryOne(create(table, view.toColumns(values), { returning: [id.name] }));
  const row = await readBack(model, view, written);
  const shown = present(model, row);
  await hooks.afterCreate?.(row, ctx);

  // A module is not told where it is served, so the link is relative. At its root, it cannot know to what.
  if (req.path === "/") return respond(201, shown);
  const folder = req.path.endsWith("/") ? "." : `./${req.path.split("/").at(-1)}`;
  return created(`${folder}/${encodeURIComponent(shown[id.name])}`, shown);
}

export async function updateRow(model: Model, req: ValidRequest, ctx: Context): Promise<HttpResponse> {
  const { table, id, hooks } = model;
  const view = await openView(model, ctx.tx, req.params, ctx);
  const previous = await view.require(req.params[id.name], { lock: true });
  const set = view.toColumns((await hooks.beforeUpdate?.(req.body, previous, ctx)) ?? req.body);
  if (Object.values(set).every((value) => value === undefined)) return ok(present(model, previous));

  const where = view.only(req.params[id.name]);
  const row = await readBack(model, view, await ctx.tx.queryOne(update(table, { set, where, returning: [id.name] })));
  const shown = present(model, row);
  await hooks.afterUpdate?.(row, previous, ctx);
  return ok(shown);
}

export async function deleteRow(model: Model, req: ValidRequest, ctx: Context): Promise<HttpResponse> {
  const { table, id, hooks } = model;
  const view = await openView(model, ctx.tx, req.params, ctx);
  const row = await view.require(req.params[id.name], { lock: true });
  await hooks.beforeDelete?.(row, ctx);
  await ctx.tx.execute(remove(table, { where: view.only(req.params[id.name]) }));
  await hooks.afterDelete?.(row, ctx);
  return noContent();
}

const PROBLEMS: Record<Violation, { status: number; detail: string }> = {
  unique: { status: 409, detail: "Another item already has one of these values" },
  "foreign-key": { status: 409, detail: "The item refers to one that does not exist, or another still refers to it" },
  "not-null": { status: 400, detail: "A value that is required is missing" },
  check: { status: 400, detail: "A value is not among those allowed" },
  data: { status: 400, detail: "A value is out of range, or has a form that cannot be stored" },
};

/**
 * The middleware that answers for a broken constraint. It is outside the transaction, so it also sees those that are
 * checked at the commit. The database's words name tables and columns, and go only to the log.
 */
export function explainViolations(_req: unknown, ctx: Context, next: Next): Promise<HttpResponse> {
  return next().catch((thrown) => {
    if (!(thrown instanceof ServiceError) || !thrown.violation) throw thrown;
    ctx.log.info("The database refused a value", { violation: thrown.violation, cause: thrown.message });
    return error(PROBLEMS[thrown.violation]);
  });
}
