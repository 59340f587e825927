CREATE TABLE products (
  sku TEXT PRIMARY KEY,
  name TEXT NOT NULL,
  price_cents INTEGER NOT NULL,
  -- Null for what is made to order, and so never sells out.
  stock INTEGER CHECK (stock >= 0)
);

CREATE TABLE orders (
  id TEXT PRIMARY KEY,
  user_id TEXT NOT NULL,
  items JSONB NOT NULL,
  total_cents BIGINT NOT NULL,
  currency TEXT NOT NULL,
  created_at TIMESTAMPTZ NOT NULL
);

INSERT INTO products (sku, name, price_cents, stock) VALUES
  ('123', 'Teapot', 2400, NULL),
  ('456', 'Cup', 650, 50),
  ('789', 'Tea cosy', 1200, 0);
