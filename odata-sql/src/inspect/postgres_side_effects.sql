-- Says what else a write to the table that $1 names may read or change. The columns are the fields
-- of SideEffects.
WITH RECURSIVE
family AS (
    SELECT to_regclass($1::text)::oid AS oid
    UNION
    SELECT i.inhrelid FROM pg_inherits i JOIN family f ON i.inhparent = f.oid
),
-- The bits of tgtype are 4 for insert, 8 for delete and 16 for update.
triggers AS (
    SELECT coalesce(bit_or(tgtype::int), 0) AS events FROM pg_trigger
    WHERE tgrelid IN (SELECT oid FROM family) AND NOT tgisinternal AND tgenabled <> 'D'
),
-- The types of the columns, with the types that those are domains over or arrays of.
types AS (
    SELECT atttypid AS oid FROM pg_attribute WHERE attrelid IN (SELECT oid FROM family)
    UNION
    SELECT CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.typelem END
    FROM pg_type t JOIN types USING (oid) WHERE t.typtype = 'd' OR t.typelem <> 0
),
-- A default or a check may call a function of the application's, and that may read any row.
expressions AS (
    SELECT tableoid AS class, oid FROM pg_attrdef WHERE adrelid IN (SELECT oid FROM family)
    UNION ALL
    SELECT tableoid, oid FROM pg_constraint WHERE conrelid IN (SELECT oid FROM family)
    UNION ALL
    SELECT tableoid, oid FROM pg_constraint WHERE contypid IN (SELECT oid FROM types)
    UNION ALL
    SELECT tableoid, oid FROM pg_type WHERE typtype = 'd' AND oid IN (SELECT oid FROM types)
),
functions AS (
    SELECT FROM expressions e
    JOIN pg_depend d ON d.classid = e.class AND d.objid = e.oid
    JOIN pg_proc p ON d.refclassid = p.tableoid AND d.refobjid = p.oid
    WHERE p.provolatile <> 'i'
        AND p.prolang NOT IN (SELECT oid FROM pg_language WHERE lanname IN ('c', 'internal'))
),
indexes AS (
    SELECT * FROM pg_index
    WHERE indrelid IN (SELECT oid FROM family) AND (indisunique OR indisexclusion)
),
incoming_keys AS (
    SELECT * FROM pg_constraint
    WHERE contype = 'f' AND confrelid IN (SELECT oid FROM family) AND conparentid = 0
)
SELECT
    EXISTS (
        SELECT FROM pg_class WHERE oid IN (SELECT oid FROM family) AND (
            relkind NOT IN ('r', 'p') OR relhasrules OR row_security_active(oid)
            OR (relkind = 'r' AND relhassubclass)))
    OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = to_regclass($1::text)),
    events & 4 <> 0 OR EXISTS (SELECT FROM functions)
    OR EXISTS (SELECT FROM indexes WHERE NOT indimmediate OR NOT indisvalid),
    events & 16 <> 0 OR EXISTS (SELECT FROM functions)
    OR EXISTS (
        SELECT FROM indexes WHERE indisexclusion OR indpred IS NOT NULL OR indexprs IS NOT NULL)
    OR EXISTS (
        SELECT FROM incoming_keys WHERE confupdtype NOT IN ('a', 'r')
            AND conindid NOT IN (SELECT indexrelid FROM indexes WHERE indisprimary)),
    events & 8 <> 0,
    (SELECT count(*) FROM incoming_keys WHERE confdeltype NOT IN ('a', 'r'))
FROM triggers
