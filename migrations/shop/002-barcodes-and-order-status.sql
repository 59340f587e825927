-- Null for what has none, and is counted by hand.
ALTER TABLE products ADD COLUMN barcode TEXT;

UPDATE products SET barcode = '2000000001234' WHERE sku = '123';
UPDATE products SET barcode = '2000000004563' WHERE sku = '456';
UPDATE products SET barcode = '2000000007892' WHERE sku = '789';

ALTER TABLE orders ADD COLUMN status TEXT NOT NULL DEFAULT 'placed' CHECK (status IN ('placed', 'shipped', 'cancelled'));
