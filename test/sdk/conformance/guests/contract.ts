import { script, z } from "mik-sdk";

export default script({ body: z.object({ n: z.int() }), status: 202 }, (req) => ({ body: req.body, raw: req.text() }));
