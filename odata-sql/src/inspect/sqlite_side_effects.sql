-- Says what else a write to the table that ?1 names may read or change. The columns are the fields
-- of SideEffects. A trigger counts for each verb that its text has anywhere.
WITH
triggers AS (
    SELECT sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?1 COLLATE NOCASE
),
incoming_keys AS (
    SELECT m.name, k.id, k."to", k.on_update, k.on_delete
    FROM sqlite_master m, pragma_foreign_key_list(m.name) k
    WHERE m.type = 'table' AND m.sql LIKE '%references%' AND k."table" = ?1 COLLATE NOCASE
)
SELECT
    -- With ON CONFLICT, a write may skip its own row or delete another.
    NOT EXISTS (
        SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ?1 COLLATE NOCASE
            AND rootpage > 0 AND sql NOT LIKE '%on%conflict%'),
    EXISTS (SELECT 1 FROM triggers WHERE sql LIKE '%insert%'),
    EXISTS (SELECT 1 FROM triggers WHERE sql LIKE '%update%')
    -- A term of an index that is an expression has the column number -2.
    OR EXISTS (
        SELECT 1 FROM pragma_index_list(?1) i, pragma_index_info(i.name) c
        WHERE i."unique" AND (i.partial OR c.cid = -2))
    OR EXISTS (
        SELECT 1 FROM incoming_keys WHERE on_update NOT IN ('NO ACTION', 'RESTRICT')
            AND "to" COLLATE NOCASE IN (SELECT name FROM pragma_table_xinfo(?1) WHERE pk = 0)),
    EXISTS (SELECT 1 FROM triggers WHERE sql LIKE '%delete%'),
    (SELECT count(*) FROM (
        SELECT DISTINCT name, id FROM incoming_keys
        WHERE on_delete NOT IN ('NO ACTION', 'RESTRICT')))
